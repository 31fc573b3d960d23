"""Showing results: the terminal, the HTML report, plots and exported tables."""
