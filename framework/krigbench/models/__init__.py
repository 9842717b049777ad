"""Fitted models in the user's units: fitting, their variances, and the model file."""
