"""The compiled likelihood of a search, and which processes have one."""

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.compiled import machine_code
from krigbench.gp.compiled.layout import GAUSSIAN, LANES, NONE, Band, Run, Scalar, Slot, Task
from krigbench.gp.component import Slopes, Values
from krigbench.gp.covariances.covariance import Compiled
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.solvers import objectives
from krigbench.gp.solvers.gls import LEAST_VARIANCE, jitters
from krigbench.gp.solvers.solver import Derivatives, Solver, System

# Plain numbers: a member of an enumeration takes as long to look up as a band takes to compute.
_FACTORISE, _DIFFERENTIATE, _INFORM = map(int, (Task.FACTORISE, Task.DIFFERENTIATE, Task.INFORM))
_JITTER, _SIGMA2 = int(Scalar.JITTER), int(Scalar.SIGMA2)
_RESULTS = slice(int(Scalar.RSS), int(Scalar.TREND_LOG_DETERMINANT) + 1)
# Pairs times inputs. While the bands fit the cache, reading them again beats computing them again.
_KEEP_BANDS_UP_TO = 30_000


def compiled_for(solver: Solver, system: System, parameters: int) -> "Likelihood | None":
    form = system.covariance.compiled()
    if form is None or not solver.compiled or system.objective == "loo":
        return None
    product, additive = _order(form.product), _order(form.additive) if form.additive else NONE
    if product is None or additive is None or (perform := machine_code.load()) is None:
        return None
    radial = form.product.radial or product == GAUSSIAN
    kind = PlacedLikelihood if form.placing else Likelihood
    return kind(perform, system, (product, radial, additive), form, parameters)


def _order(kernel: Kernel) -> int | None:
    if kernel.exponential and kernel.power == 2:
        return GAUSSIAN
    order = vars(type(kernel)).get("matern_order")
    return order if order in (3, 5) else None


class Likelihood:
    """What a search needs of a `Solution`, for one system after another on the same runs."""

    value: float

    def __init__(
        self,
        perform: machine_code.Perform,
        system: System,
        kernels: tuple[int, bool, int],
        form: Compiled,
        parameters: int,
    ) -> None:
        self._form, warp = form, None if form.placing else form.warp
        U = form.placing(system.values, system.runs.unit)[0] if form.placing else system.runs.unit
        n, d = U.shape
        self._perform, self._warp, self._additive = perform, warp, kernels[2] != NONE
        self._rate_names = ("theta", "additive_weight", "additive_theta")[: 1 + 2 * self._additive]
        names = ["theta", warp.parameters[0].name] if warp else ["theta"]
        names.extend(self._rate_names[1:])
        self._shared = shared = _allocate(n, d, system.F.shape[1], len(names), form, parameters)
        self._table = np.array([(each.ctypes.data, *each.shape) for each in shared], np.intp)
        self._address = self._table.ctypes.data
        self._scalars, self._rates = shared[Slot.SCALARS][0], list(shared[Slot.RATES])
        self._scalars[: Scalar.JITTER] = *kernels, system.objective == "reml"
        shared[Slot.BAND][Band.ONES] = 1
        self._points, self._jacobian = (shared[k][:, :n].T for k in (Slot.POINTS, Slot.MOTIONS))
        self._points[:] = U
        self._F, self._z = shared[Slot.COLUMNS][:-1].T, shared[Slot.COLUMNS][-1]
        self._nugget, self._by_nugget = (shared[Slot.RUNS][k] for k in (Run.NUGGET, Run.BY_NUGGET))
        self._changes, self._information = shared[Slot.CHANGES], shared[Slot.INFORMATION]
        self._slopes = dict(zip(names, shared[Slot.GRADIENT].reshape(-1, d), strict=True))
        self._count = objectives.degrees_of_freedom(system.objective, *system.F.shape)
        self.alpha = shared[Slot.RUNS][Run.ALPHA]
        # dR·α by each parameter, once the derivatives have been asked for
        self.tangents = dict(
            zip(names, shared[Slot.TANGENTS].reshape(len(names), d, -1)[..., :n], strict=True)
        )

    def solve(self, system: System) -> "Likelihood":
        self._system = system
        self._place(system.values, system.runs.unit)
        self._F[:], self._z[:], self._nugget[:] = system.F, system.z, system.nugget
        for jitter in jitters(len(self._z)):
            self._scalars[_JITTER] = jitter
            if not self._perform(self._address, _FACTORISE):
                break
        rss, log_determinant, of_trend = self._scalars[_RESULTS].tolist()
        self._rss = rss + len(self._z) * LEAST_VARIANCE
        self.value = objectives.misfit(self._count, self._rss, system.sigma2) + log_determinant
        if system.objective == "reml":
            self.value += of_trend
        return self

    def derivatives(self) -> Derivatives:
        """They hold until the next system is solved."""
        system = self._system
        self._scalars[_SIGMA2] = sigma2 = system.sigma2 or self._rss / self._count
        if self._warp:
            jacobian = self._warp.motions(system.values, system.runs.unit, self._points)
            (self._jacobian[:],) = jacobian.values()
        self._perform(self._address, _DIFFERENTIATE)
        slopes = self._by_parameters()
        by_log_sigma2 = self._count - self._rss / sigma2
        return Derivatives(slopes, self._by_nugget, 2 / sigma2 * self.alpha, by_log_sigma2)

    def information(self, tangents: list[Array]) -> Array:
        """The average information of the parameters with these tangents, after `derivatives`."""
        np.concatenate(tangents, out=self._changes)
        self._perform(self._address, _INFORM)
        return self._information.copy()

    def _place(self, values: Values, U: Array) -> None:
        for rates, name in zip(self._rates, self._rate_names, strict=False):
            rates[:] = values[name]
        if self._warp:
            self._points[:] = self._warp.apply_to_runs(values, U)

    def _by_parameters(self) -> Slopes:
        return self._slopes.copy()


class PlacedLikelihood(Likelihood):
    """The machine code differentiates by the points, and the covariance takes it from there."""

    def _place(self, values: Values, U: Array) -> None:
        form, self.tangents = self._form, {}
        assert form.placing
        self._warped = form.warp.apply_to_runs(values, U) if form.warp else U
        self._points[:], self._rates[0][:], self._back = form.placing(values, self._warped)

    def _by_parameters(self) -> Slopes:
        values, U = self._system.values, self._system.runs.unit
        slopes, by_points = self._back(self._shared[Slot.PULLS][:, : len(U)].T)
        warp = self._form.warp
        return slopes | warp.backward(values, U, self._warped, by_points) if warp else slopes


def _allocate(
    n: int, d: int, terms: int, per_input: int, form: Compiled, parameters: int
) -> list[Array]:
    width = -(-n // LANES) * LANES
    kept = max(n // 2, 1) if n // 2 * width * d <= _KEEP_BANDS_UP_TO else 1
    shapes = {
        Slot.SCALARS: (1, len(Scalar)),
        Slot.RATES: (3, d),
        Slot.POINTS: (d, 2 * width),
        Slot.MOTIONS: (d if form.warp and not form.placing else 0, 2 * width),
        Slot.COLUMNS: (terms + 1, n),
        Slot.BASIS: (terms + 1, n),
        Slot.RUNS: (len(Run), n),
        Slot.FACTOR: (n, n),
        Slot.ADJOINT: (n, n),
        Slot.DISTANCES: (kept * 2 * d, width),
        Slot.FALLS: (kept * 2 * d, width),
        Slot.PARTS: (kept * d, width),
        Slot.BAND: (len(Band), width),
        Slot.GRADIENT: (1, per_input * d),
        Slot.TANGENTS: (per_input * d, width),
        Slot.MIRRORED: (per_input * d, 2 * width),
        Slot.CHANGES: (parameters, n),
        Slot.INFORMATION: (parameters, parameters),
        Slot.CORRELATIONS: (kept, width),
        Slot.PULLS: (d if form.placing else 0, 2 * width),
    }
    # Each starts on a cache line, so that its rounding cannot depend on where it happens to lie.
    sizes = [-(-rows * columns // LANES) * LANES for rows, columns in shapes.values()]
    block = np.zeros(sum(sizes) + LANES)
    start, matrices = -block.ctypes.data // block.itemsize % LANES, []
    for (rows, columns), size in zip(shapes.values(), sizes, strict=True):
        matrices.append(block[start : start + rows * columns].reshape(rows, columns))
        start += size
    return matrices
