"""What the runs say of themselves before a model is trusted with them."""
