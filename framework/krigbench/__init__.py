"""Kriging surrogates, and a plugin framework to compare them.

The names here, and `krigbench.sklearn.KrigingRegressor`, are the public interface.
"""

from krigbench.core.kernel import Kernel
from krigbench.core.runs import Runs
from krigbench.core.selection import Selection
from krigbench.core.settings import Kriging
from krigbench.core.surrogate import Forecast, Surrogate
from krigbench.designs import design
from krigbench.errors import Infeasible, InputError
from krigbench.model import Model, fit
from krigbench.problems import Problem, problem
from krigbench.registry import register
from krigbench.resampling import bootstrap
from krigbench.scoring import Outcome
from krigbench.storage import load
from krigbench.suggest import suggest

__all__ = [
    "Forecast",
    "Infeasible",
    "InputError",
    "Kernel",
    "Kriging",
    "Model",
    "Outcome",
    "Problem",
    "Runs",
    "Selection",
    "Surrogate",
    "bootstrap",
    "design",
    "fit",
    "load",
    "problem",
    "register",
    "suggest",
]
