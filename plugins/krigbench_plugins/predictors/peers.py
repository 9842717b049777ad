"""Other libraries' kriging, through their public interfaces.

Each gets inputs on the unit cube, a constant trend and one length scale per input. Where it does
not standardise the response itself, that is done for it. All else is its default, unless its
manual advises otherwise.
"""

import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from krigbench import Forecast, Runs, Surrogate, register
from krigbench.plugin import Array, Standardised, check_count, check_dense, spread, stream

# From points to the mean, the variance and, if the library estimates it, the noise variance.
Moments = Callable[[Array], tuple[ArrayLike, ...]]
# Two manuals ask the user for bounds that suit the inputs. These are the ones in scikit-learn's
# examples. Its default of 1e-5 to 1e5 wastes the restarts, and OpenTURNS's cap of 2 is too short.
_LENGTHS = (0.01, 100.0)


class Peer(Surrogate):
    def __init__(self, runs: Runs, train: Callable[..., Moments], *options: object) -> None:
        if train is not _train_gpboost:
            check_dense(len(runs.y), "This library's exact kriging")
        self._recipe = (runs, train, *options)
        self._response = Standardised(float(runs.y.mean()), spread(runs.y))
        with warnings.catch_warnings(action="ignore"), redirect_stdout(StringIO()):
            self._moments = train(runs.unit.copy(), self._response.forward(runs.y), *options)

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        with warnings.catch_warnings(action="ignore"):
            mean, variance, *of_noise = map(np.ravel, self._moments(np.ascontiguousarray(U)))
        if noise and of_noise:
            variance = variance + of_noise[0]
        back = self._response
        return Forecast.normal(back.inverse(mean), back.squared_error(mean, variance), level)

    def __reduce__(self) -> tuple[object, ...]:
        """The libraries' compiled objects do not pickle, so a copy is fitted again."""
        return Peer, self._recipe


@register("predictor", "smt", requires=("smt.surrogate_models",), extra="peers")
def smt(runs: Runs) -> Peer:
    """SMT's KRG, with its Gaussian kernel."""
    return Peer(runs, _train_smt)


def _train_smt(U: Array, z: Array) -> Moments:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(U, z)
    model.train()
    return lambda T: (model.predict_values(T), model.predict_variances(T))


@register("predictor", "smt_gower", requires=("smt.surrogate_models",), extra="peers")
def smt_gower(runs: Runs) -> Peer:
    """SMT's KRG with its Gower kernel for labels. `smt` gets a 0/1 column for each instead."""
    return Peer(runs, _train_smt_gower, runs.coding.groups)


def _train_smt_gower(U: Array, z: Array, groups: tuple[tuple[int, ...], ...]) -> Moments:
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    def coded(T: Array) -> Array:
        return np.column_stack(
            [T[:, g].argmax(axis=1) if len(g) > 1 else T[:, g[0]] for g in groups]
        )

    space = [
        CategoricalVariable(list(map(str, g))) if len(g) > 1 else FloatVariable(0, 1)
        for g in groups
    ]
    gower = {"categorical_kernel": MixIntKernelType.GOWER} if len(groups) < U.shape[1] else {}
    model = KRG(design_space=DesignSpace(space), print_global=False, **gower)
    model.set_training_values(coded(U), z)
    model.train()
    return lambda T: (model.predict_values(coded(T)), model.predict_variances(coded(T)))


@register("predictor", "libkriging", requires=("pylibkriging",), extra="peers")
def libkriging(
    runs: Runs, *, covariance: Literal["gauss", "matern5_2"] = "gauss", noisy: bool = False
) -> Peer:
    """libKriging's Kriging. `noisy` estimates a nugget."""
    return Peer(runs, _train_libkriging, covariance, noisy)


def _train_libkriging(U: Array, z: Array, covariance: str, noisy: bool = False) -> Moments:
    import pylibkriging

    model = pylibkriging.Kriging(
        z, np.asfortranarray(U), covariance, noise="nugget" if noisy else None
    )
    nugget = model.nugget() if noisy else 0.0

    def moments(T: Array) -> tuple[Array, Array, float]:
        mean, sd = model.predict(np.asfortranarray(T), True, False, False)[:2]
        return mean, np.maximum(sd**2 - nugget, 0), nugget

    return moments


@register("predictor", "egobox", requires=("egobox",), extra="peers")
def egobox(runs: Runs, *, seed: int = 0) -> Peer:
    """egobox's Gpx, with its Gaussian kernel."""
    return Peer(runs, _train_egobox, seed)


def _train_egobox(U: Array, z: Array, seed: int) -> Moments:
    from egobox import Gpx

    try:
        model = Gpx.builder(seed=seed).fit(np.ascontiguousarray(U), z)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which is no Exception
            raise
        raise RuntimeError(f"egobox panicked: {error}") from None
    return lambda T: (model.predict(T), model.predict_var(T))


@register("predictor", "openturns", requires=("openturns",), extra="peers")
def openturns(runs: Runs, *, bounded: bool = True) -> Peer:
    """OpenTURNS's Gaussian process regression, with Matérn 5/2.

    `bounded` keeps the lengths between 0.01 and 100, in place of the library's default.
    """
    return Peer(runs, _train_openturns, bounded)


def _train_openturns(U: Array, z: Array, bounded: bool = False) -> Moments:
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d = U.shape[1]
    covariance, basis = ot.MaternModel([1.0] * d, 2.5), ot.ConstantBasisFactory(d).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(U), ot.Sample(z[:, None]), covariance, basis)
    if bounded:
        fitter.setOptimizationBounds(ot.Interval(*([end] * d for end in _LENGTHS)))
    # Normalised, its search steps by a share of those wide bounds, and stops early.
    key = "GaussianProcessFitter-OptimizationNormalization"
    usual = ot.ResourceMap.GetAsBool(key)
    ot.ResourceMap.SetAsBool(key, usual and not bounded)
    try:
        fitter.run()
    finally:
        ot.ResourceMap.SetAsBool(key, usual)
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    mean = regression.getResult().getMetaModel()
    variance = ot.GaussianProcessConditionalCovariance(regression.getResult())
    return lambda T: (mean(ot.Sample(T)), variance.getConditionalMarginalVariance(ot.Sample(T)))


@register("predictor", "sklearn", requires=("sklearn.gaussian_process",), extra="peers")
def sklearn(runs: Runs, *, noisy: bool = False, bounded: bool = True, seed: int = 0) -> Peer:
    """scikit-learn's GaussianProcessRegressor: a constant times RBF, with four restarts.

    `noisy` takes Matérn 5/2 plus white noise instead. `bounded` is as for `openturns`.
    """
    return Peer(runs, _train_sklearn, seed, noisy, bounded)


# For the model files of earlier releases, which are fitted again on loading.
sklearn.former_defaults = openturns.former_defaults = {"bounded": False}  # type: ignore[attr-defined]


def _train_sklearn(
    U: Array, z: Array, seed: int, noisy: bool = False, bounded: bool = False
) -> Moments:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    lengths = np.ones(U.shape[1]), _LENGTHS if bounded else RBF().length_scale_bounds
    kernel = ConstantKernel() * RBF(*lengths)
    if noisy:
        kernel = ConstantKernel() * Matern(*lengths, nu=2.5) + WhiteKernel(0.01, (1e-10, 10))
    model = GaussianProcessRegressor(kernel, n_restarts_optimizer=4, random_state=seed).fit(U, z)
    noise = model.kernel_.k2.noise_level if noisy else 0.0

    def moments(T: Array) -> tuple[Array, Array, float]:
        mean, sd = model.predict(T, return_std=True)
        return mean, np.maximum(sd**2 - noise, 0), noise

    return moments


@register("predictor", "gpboost", requires=("gpboost",), extra="peers")
def gpboost(runs: Runs, *, neighbours: int = 30, estimated_on: int = 5000, seed: int = 0) -> Peer:
    """GPBoost's Vecchia approximation with Matérn 5/2 and noise, for many runs.

    Its parameters are estimated on `estimated_on` random runs, and it predicts from all.
    """
    check_count("predictor.neighbours", neighbours)
    check_count("predictor.estimated_on", estimated_on, least=2)
    return Peer(runs, _train_gpboost, neighbours, estimated_on, seed)


def _train_gpboost(U: Array, z: Array, neighbours: int, estimated_on: int, seed: int) -> Moments:
    from gpboost import GPModel

    rows = stream(seed, "gpboost").permutation(len(z))[:estimated_on]
    options = {"cov_function": "matern_ard", "cov_fct_shape": 2.5, "gp_approx": "vecchia"}
    fewer = GPModel(gp_coords=U[rows], num_neighbors=min(neighbours, len(rows) - 1), **options)
    fewer.fit(z[rows])
    parameters = np.ravel(fewer.get_cov_pars())  # the noise comes first
    model = GPModel(gp_coords=U, num_neighbors=min(neighbours, len(z) - 1), **options)

    def moments(T: Array) -> tuple[Array, Array, Array]:
        found = model.predict(
            y=z, gp_coords_pred=T, cov_pars=parameters, predict_var=True, predict_response=False
        )
        return found["mu"], found["var"], parameters[:1]

    return moments


@register("predictor", "botorch", requires=("botorch",), extra="botorch")
def botorch(runs: Runs, *, robust: bool = False, seed: int = 0) -> Peer:
    """BoTorch's SingleTaskGP, which estimates noise. `robust` adds its relevance pursuit."""
    return Peer(runs, _train_botorch, robust, seed)


def _train_botorch(U: Array, z: Array, robust: bool, seed: int) -> Moments:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.robust_relevance_pursuit_model import RobustRelevancePursuitSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    kind = RobustRelevancePursuitSingleTaskGP if robust else SingleTaskGP
    with torch.random.fork_rng(devices=[]):  # a failed search restarts from random draws
        torch.manual_seed(seed)
        model = kind(torch.tensor(U), torch.tensor(z[:, None]))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def moments(T: Array) -> tuple[Array, Array, Array]:
        with torch.no_grad():
            exact, noisy = (
                model.posterior(torch.tensor(T), observation_noise=noise) for noise in (False, True)
            )
            variance = exact.variance.numpy()
            return exact.mean.numpy(), variance, noisy.variance.numpy() - variance

    def in_blocks(T: Array) -> tuple[Array, ...]:
        """A posterior holds the covariance of all its points."""
        blocks = map(moments, np.array_split(T, 1 + len(T) // 500))
        return tuple(map(np.concatenate, zip(*blocks, strict=True)))

    return in_blocks
