"""The exact solver."""

from krigbench import register
from krigbench.plugin import Dense

register("solver", "dense")(Dense)
