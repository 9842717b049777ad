"""Kernels: one-dimensional correlations, multiplied over the inputs."""
