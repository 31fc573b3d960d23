"""Numerical methods that the checks share. Nothing here knows any economics."""
