"""Making one run of a user's program or function, in a folder of its own."""
