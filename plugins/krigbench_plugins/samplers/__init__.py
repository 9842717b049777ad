"""Samplers: each draws from the posterior of parameters that have a standard normal prior."""
