"""Inputs, runs and table files, with the refusals, limits and seeds that all layers share."""
