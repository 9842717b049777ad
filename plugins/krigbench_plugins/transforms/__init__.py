"""Transforms of the response, whose parameters are estimated with θ."""
