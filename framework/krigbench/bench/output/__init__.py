"""The output folder: its journal, its results and where they came from."""
