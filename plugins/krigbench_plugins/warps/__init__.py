"""Warps: a rising map of each input, whose parameters are estimated with θ."""
