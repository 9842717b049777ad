"""What a model is asked: which inputs matter, and what their scatter does."""
