"""Users' files, read into checked plain data."""
