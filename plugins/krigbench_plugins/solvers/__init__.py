"""Solvers: the linear algebra under a process."""
