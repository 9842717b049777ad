"""The framework's classes, by their names in a model file. A plugin marks its own with `storable`.

A name never changes its meaning, and tests/released/ has a stored example of each.
"""

from krigbench.data.runs import Observations, Runs
from krigbench.gp import noise
from krigbench.gp.covariances.covariance import Additive, Product
from krigbench.gp.covariances.labels import Exchangeable, Latent
from krigbench.gp.covariances.oblique import Oblique
from krigbench.gp.covariances.variogram import Variogram
from krigbench.gp.covariances.warp import Warped
from krigbench.gp.process import Process
from krigbench.gp.solvers.dense import Dense
from krigbench.gp.solvers.gradients import GradientNoise, WithGradients
from krigbench.gp.solvers.limit import Limit
from krigbench.gp.student import StudentProcess
from krigbench.gp.surrogate import Constant, Step
from krigbench.gp.transform import Logarithm, Untransformed
from krigbench.models.averaging.ensemble import Ensemble
from krigbench.models.averaging.inflation import LocalInflation, Unseen
from krigbench.models.cokriging.link import FirstLink, Link
from krigbench.models.cokriging.members import Cokriging, Corrected
from krigbench.models.curves import Basis, Column, Parts
from krigbench.models.recoding import Recoded
from krigbench.models.repeats import Repeated, Scatter
from krigbench.plugin.storing import STORABLE, storable

CLASSES: dict[str, type] = {
    "runs": Runs,
    "observations": Observations,
    "constant": Constant,
    "process": Process,
    "student process": StudentProcess,
    "step": Step,
    "product": Product,
    "additive": Additive,
    "warped": Warped,
    "oblique": Oblique,
    "variogram": Variogram,
    "exchangeable labels": Exchangeable,
    "latent labels": Latent,
    "exact": noise.NoiseModel,
    "estimated noise": noise.EstimatedNoise,
    "known noise": noise.KnownNoise,
    "gradient noise": GradientNoise,
    "untransformed": Untransformed,
    "dense": Dense,
    "limit": Limit,
    "with gradients": WithGradients,
    "ensemble": Ensemble,
    "local inflation": LocalInflation,
    "unseen": Unseen,
    "repeated": Repeated,
    "scatter": Scatter,
    "several": Parts,
    "basis": Basis,
    "column": Column,
    "fused": Cokriging,
    "guided link": Link,
    "link": FirstLink,
    "link scale": Logarithm,
    "corrected": Corrected,
    "on another cube": Recoded,
}
for name, kind in CLASSES.items():
    storable(name)(kind)

__all__ = ["CLASSES", "STORABLE"]
