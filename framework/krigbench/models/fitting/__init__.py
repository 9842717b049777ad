"""The stages of a fit, from the runs that a user gives to a model."""
