"""The names of `krigbench.plugin`. They come from every folder, so they are gathered last."""

from krigbench.bench.workers.pool import Pool, stop_workers
from krigbench.data.arrays import Array, Indices, Mask
from krigbench.data.errors import Interrupted, explain, listing, unknown
from krigbench.data.limits import (
    MAX_DENSE_RUNS,
    MAX_INPUTS,
    MAX_RUNS,
    check_count,
    check_dense,
    check_size,
)
from krigbench.data.objectives import Aims, Challenge, open_boxes
from krigbench.data.problem import FieldTest
from krigbench.data.progress import progress
from krigbench.data.runs import Observations
from krigbench.data.sampling import stream
from krigbench.data.space import Input, Space
from krigbench.gp.component import Component, NormalPrior, Parameter, Slopes, Values
from krigbench.gp.covariances.covariance import Additive, Covariance, Product
from krigbench.gp.covariances.labels import Latent
from krigbench.gp.covariances.variogram import Variogram
from krigbench.gp.covariances.warp import Warp, Warped
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.noise import NoiseModel
from krigbench.gp.posterior import LEVEL, Posterior, Widened
from krigbench.gp.process import Estimate, Process
from krigbench.gp.revised import Revised, innermost
from krigbench.gp.search import Expansion, Search
from krigbench.gp.solvers.dense import Dense, DenseSolution
from krigbench.gp.solvers.gls import cholesky, root_mean_square
from krigbench.gp.solvers.gradients import GradientNoise
from krigbench.gp.solvers.limit import Limit
from krigbench.gp.solvers.solver import Derivatives, Objective, Solution, Solver, System
from krigbench.gp.student import Student, StudentProcess
from krigbench.gp.surrogate import Facts, Step
from krigbench.gp.terms import (
    Term,
    effect,
    has_levels,
    independent_terms,
    model_matrix,
    parse_term,
    polynomial_terms,
    term_name,
)
from krigbench.gp.threads import one_thread, side_by_side
from krigbench.gp.transform import Response, Standardised, Transform, Untransformed, spread
from krigbench.gp.trends import Candidates, TrendFit
from krigbench.models.averaging.average import shares
from krigbench.models.averaging.ensemble import Ensemble
from krigbench.models.averaging.inflation import LocalInflation, variance_factor
from krigbench.models.cokriging.levels import level_by_level
from krigbench.models.folds import cross_validate
from krigbench.models.predictor import Predictor, contracted
from krigbench.models.repeats import fit_to_means
from krigbench.models.screening.pilot import pilot
from krigbench.models.validation import Fit
from krigbench.plugin.acquisition import Merit, Situation
from krigbench.plugin.blocks import Block, Heading, Plot, Table, Text
from krigbench.plugin.designs import nearest_rows
from krigbench.plugin.kriging import Estimation, Noise
from krigbench.plugin.registry import Choice, create, describe, plugins, run_source
from krigbench.plugin.regressors import Estimator, Regressor
from krigbench.plugin.samplers import LogLikelihood
from krigbench.plugin.scoring import log_columns, score
from krigbench.plugin.selection import Score, Update
from krigbench.plugin.storing import storable
from krigbench.plugin.studies import Check, Context, Findings
from krigbench.report.figures import COLOURS, GUIDE, finish, log_axis, panels
from krigbench.tables import Names, read_ranges, read_runs, read_table

__all__ = [
    "COLOURS",
    "GUIDE",
    "LEVEL",
    "MAX_DENSE_RUNS",
    "MAX_INPUTS",
    "MAX_RUNS",
    "Additive",
    "Aims",
    "Array",
    "Block",
    "Candidates",
    "Challenge",
    "Check",
    "Choice",
    "Component",
    "Context",
    "Covariance",
    "Dense",
    "DenseSolution",
    "Derivatives",
    "Ensemble",
    "Estimate",
    "Estimation",
    "Estimator",
    "Expansion",
    "Facts",
    "FieldTest",
    "Findings",
    "Fit",
    "Formula",
    "GradientNoise",
    "Heading",
    "Indices",
    "Input",
    "Interrupted",
    "Latent",
    "Limit",
    "LocalInflation",
    "LogLikelihood",
    "Mask",
    "Merit",
    "Names",
    "Noise",
    "NoiseModel",
    "NormalPrior",
    "Objective",
    "Observations",
    "Parameter",
    "Plot",
    "Pool",
    "Posterior",
    "Predictor",
    "Process",
    "Product",
    "Regressor",
    "Response",
    "Revised",
    "Score",
    "Search",
    "Situation",
    "Slopes",
    "Solution",
    "Solver",
    "Space",
    "Standardised",
    "Step",
    "Student",
    "StudentProcess",
    "System",
    "Table",
    "Term",
    "Text",
    "Traced",
    "Transform",
    "TrendFit",
    "Untransformed",
    "Update",
    "Values",
    "Variogram",
    "Warp",
    "Warped",
    "Widened",
    "check_count",
    "check_dense",
    "check_size",
    "cholesky",
    "contracted",
    "create",
    "cross_validate",
    "describe",
    "effect",
    "explain",
    "finish",
    "fit_to_means",
    "has_levels",
    "independent_terms",
    "innermost",
    "level_by_level",
    "listing",
    "log_axis",
    "log_columns",
    "model_matrix",
    "nearest_rows",
    "one_thread",
    "open_boxes",
    "panels",
    "parse_term",
    "pilot",
    "plugins",
    "polynomial_terms",
    "progress",
    "read_ranges",
    "read_runs",
    "read_table",
    "root_mean_square",
    "run_source",
    "score",
    "shares",
    "side_by_side",
    "spread",
    "stop_workers",
    "storable",
    "stream",
    "term_name",
    "unknown",
    "variance_factor",
]
