"""The names that `krigbench` offers."""

from krigbench.acquire.campaign import Campaign
from krigbench.acquire.suggest import suggest
from krigbench.analysis.calibration.calibration import calibrate
from krigbench.analysis.propagation import propagate
from krigbench.bench.comparison import compare
from krigbench.bench.sweeping import sweep
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.problem import Problem
from krigbench.data.runs import Runs
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.posterior import Forecast
from krigbench.gp.surrogate import Surrogate
from krigbench.models.bootstrap import bootstrap
from krigbench.models.fitting.fit import fit
from krigbench.models.loading import load
from krigbench.models.model import Model
from krigbench.plugin import registry as registry
from krigbench.plugin.designs import design
from krigbench.plugin.kriging import Kriging
from krigbench.plugin.problems import problem
from krigbench.plugin.registry import register
from krigbench.plugin.scoring import Outcome
from krigbench.plugin.selection import Selection

__all__ = [
    "Campaign",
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
    "calibrate",
    "compare",
    "design",
    "fit",
    "load",
    "problem",
    "propagate",
    "register",
    "suggest",
    "sweep",
]
