"""The bootstrap kriging variance (den Hertog, Kleijnen and Siem, 2004)."""

from krigbench.models.bootstrap.variance import Bootstrap, bootstrap

__all__ = ["Bootstrap", "bootstrap"]
