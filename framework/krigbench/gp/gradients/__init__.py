"""Kriging on runs that also give their response's derivatives."""
