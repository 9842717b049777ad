"""From a file's bytes to its rows of names and of data."""
