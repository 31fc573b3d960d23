"""Showing results: the terminal and pictures."""
