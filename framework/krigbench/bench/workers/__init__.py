"""Worker processes, and what travels to them."""
