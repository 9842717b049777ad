"""Kernels, and the correlations that are built of them."""
