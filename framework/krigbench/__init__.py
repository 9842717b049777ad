"""Kriging surrogates, and a plugin framework to compare them."""

from krigbench.designs import design
from krigbench.errors import Infeasible, InputError
from krigbench.problems import Problem, problem
from krigbench.registry import register

__all__ = ["Infeasible", "InputError", "Problem", "design", "problem", "register"]
