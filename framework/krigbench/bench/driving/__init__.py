"""One campaign with its simulator."""
