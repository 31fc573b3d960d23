"""Text, files, caches and processes. Nothing here knows any economics."""
