"""Ask for runs, make them, and tell the results, until the best design is found."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from krigbench.acquire.learning import Learner
from krigbench.acquire.picking import Pick, Picker, check_batch, choose_acquisition
from krigbench.acquire.region import Region
from krigbench.data.arrays import Array, Points, as_floats, fold_name, match_columns, named_columns
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.limits import check_campaign, check_count
from krigbench.data.objectives import Aims, Goals, Limits, undominated
from krigbench.data.problem import Problem
from krigbench.data.sampling import stream
from krigbench.data.space import Ranges, Space
from krigbench.plugin import designs, registry
from krigbench.plugin.kriging import Noise

if TYPE_CHECKING:
    import pandas as pd

_SAME_RUN = 2e-3  # of each range: a told point this near a pending one is that one, rounded
_PATIENCE = 3  # runs in a row must have promised little before the advice is to stop


class Campaign:
    """A search for the best feasible design, which says what to run next. See docs/campaigns.md.

    inputs       for each name (low, high), (low, high, "log"), (low, high, "int") or its labels
    goals        "min" or "max" for each response to improve
    constraints  (low, high) for each limited response, with None for an open side
    rules        on the inputs, such as "w + h <= 1.5" or "a + b + c == 1"
    reference    with several goals, the worst value of each that is of any use
    predictor    by default "auto"; any that gives a variance, as a name or a mapping with options
    acquisition  by default "improvement", "hypervolume" for several goals, "contour" for none
    noise        None to let the runs decide, 0, a variance or "estimate"; or one for each response
    design       of the first runs
    initial      how many those are; by default 2d + 2, less the runs that were told
    digits       of each range, to which new points are rounded
    """

    def __init__(
        self,
        inputs: Ranges | Space,
        goals: Goals | None = None,
        constraints: Limits | None = None,
        rules: Sequence[str] | None = (),
        seed: int = 0,
        *,
        reference: Mapping[str, float] | None = None,
        predictor: registry.Choice = None,
        acquisition: registry.Choice = None,
        noise: Noise | Mapping[str, Noise] | None = None,
        design: registry.Choice = "lhd",
        initial: int | None = None,
        digits: int = 6,
    ) -> None:
        self.space = space = inputs if isinstance(inputs, Space) else Space.of(inputs)
        self.aims = aims = Aims.of(goals, constraints, reference)
        for name in aims.responses:
            if fold_name(name) in map(fold_name, space.names):
                raise InputError(
                    f"{name!r} is an input, and goals and constraints are for responses. To limit "
                    "an input, narrow its range or give a rule."
                )
        stream(seed)
        check_count("digits", digits, least=2)
        self._seed, self._region = seed, Region(space, rules or (), min(digits, 12))
        self._region.check()
        self._initial = 2 * self._region.dimension + 2 if initial is None else initial
        check_count("initial", self._initial, least=2)
        self._design, self._planned = design, np.empty((0, len(space.inputs)))
        self._acquisition = choose_acquisition(acquisition, aims)
        predictor = predictor or getattr(self._acquisition, "predictor", "auto")
        noises = noise if isinstance(noise, Mapping) else dict.fromkeys(aims.responses, noise)
        for name in noises.keys() - aims.responses:
            raise unknown("response in noise:", name, aims.responses)
        self._learners = [Learner(space, y, predictor, noises.get(y)) for y in aims.responses]
        if getattr(self._acquisition, "uses_models", True):
            self._learners[0].rehearse()
        self._X, self._Y = np.empty((0, len(space.inputs))), np.empty((0, len(aims.responses)))
        self._remarks: list[dict[str, object]] = []  # each run's other columns
        self._pending, self._exhausted = self._X, False
        self._picks: list[Pick] = []
        self._picker: Picker | None = None
        self._first_design(0)  # so that a mistaken design is refused at once

    def ask(self, k: int = 1) -> "pd.DataFrame":
        """The next k runs, which are pending until they are told. Fewer if no others are left."""
        check_count("k", k)
        check_campaign(len(self._X) + len(self._pending) + k)
        rng = stream(self._seed, "ask", len(self._X), len(self._pending))
        worked = self._X[np.isfinite(self._Y).all(axis=1)]
        unplanned = self._initial - len(self._X) - len(self._pending)
        # Models need some runs that worked, and come first once a design's worth is in.
        if len(np.unique(worked, axis=0)) < min(self._initial, self._region.dimension + 1, 5):
            unplanned = k
        picks: list[Pick] = []
        if (count := min(k, unplanned)) < k:
            check_batch(k - max(count, 0))
        if count > 0:
            plain = Picker(self._region, self.aims, self._X, self._Y, noisy=self._noisy)
            picks = plain.fill(count, self._first_design(count), self._pending, rng)
        pending = np.vstack([self._pending, *(pick.x for pick in picks)])
        if len(picks) < k and len(picks) >= count:
            picks += self._informed().pick(self._acquisition, k - len(picks), pending, rng)
        X = np.vstack([self._pending[:0], *(pick.x for pick in picks)])
        self._pending, self._exhausted = np.vstack([self._pending, X]), len(picks) < k
        self._picks += picks
        return self._frame(X)

    def tell(self, runs: Points) -> None:
        """Add finished runs, asked for or not: a data frame, a mapping, or a list of mappings.

        A run with NaN for any response has failed. Other columns are kept in `runs`.
        """
        names = (*self.space.names, *self.aims.responses)
        if isinstance(runs, list) and runs and all(isinstance(run, Mapping) for run in runs):
            runs = {key: [run.get(key) for run in runs] for key in ChainMap(*runs)}
        columns = named_columns(runs, names)
        if not columns:
            raise InputError(f"Tell runs as a data frame with the columns {listing(names, 40)}.")
        used = match_columns(names, [name for name, _ in columns])
        X = self._points(runs)
        found = [_responses(*columns[at], len(X)) for at in used[len(self.space.names) :]]
        check_campaign(len(self._X) + len(X))
        others = {name: cells for at, (name, cells) in enumerate(columns) if at not in used}
        others = {name: cells for name, cells in others.items() if len(cells) == len(X)}
        self._remarks += [{k: cells[row] for k, cells in others.items()} for row in range(len(X))]
        self._X, self._Y = np.vstack([self._X, X]), np.vstack([self._Y, np.column_stack(found)])
        self._picker = None
        for x in X:
            apart = self._region.distance(self._pending, x[None])
            if apart.min(initial=np.inf) < min(_SAME_RUN, self._region.least_step):
                self._pending = np.delete(self._pending, apart.argmin(), axis=0)

    @property
    def pending(self) -> "pd.DataFrame":
        """The runs under way. Assign points to replace them, or None to give them all up."""
        return self._frame(self._pending)

    @pending.setter
    def pending(self, points: Points) -> None:
        self._pending = self._X[:0] if points is None or not len(points) else self._points(points)

    @property
    def runs(self) -> "pd.DataFrame":
        """As they were told. `status` is ok, infeasible (past a limit, range or rule) or failed."""
        import pandas as pd

        frame = self._frame(self._X)
        frame[list(self.aims.responses)] = self._Y
        feasible = self.aims.met(self._Y) & self._region.holds(self._X)
        status = np.where(feasible, "ok", "infeasible")
        name = "status"
        while name in frame:
            name += "_"
        frame[name] = np.where(np.isfinite(self._Y).all(axis=1), status, "failed")
        remarks = pd.DataFrame(self._remarks, index=frame.index)
        return frame.join(remarks.drop(columns=name, errors="ignore"))

    @property
    def best(self) -> "pd.DataFrame":
        """The best feasible run or, with several goals, the Pareto set; empty if none is feasible.

        Noisy runs are judged by the models, since the best reading is partly luck.
        """
        for learner, y in zip(self._learners, self._Y.T, strict=True):
            learner.notice_noise(self._X, y)
        enough = np.isfinite(self._Y).all(axis=1).sum() >= self._initial
        plain = Picker(self._region, self.aims, self._X, self._Y)
        rows, costs = (self._informed() if self._noisy and enough else plain).rivals
        if self.aims.goals:
            kept = undominated(costs)
            rows = rows[kept][np.argsort(costs[kept, 0], kind="stable")]
        return self.runs.iloc[rows]

    @property
    def advice(self) -> str | None:
        """Why more runs are unlikely to pay, going by the latest asks; None while they may."""
        if self._exhausted:
            return "Every point that the ranges and rules allow has been run, or is pending."
        latest = self._picks[-_PATIENCE:]
        if len(latest) < _PATIENCE or any(pick.pays for pick in latest):
            return None
        if self.aims.goals and not len(self.best):
            return (
                "No run has kept the limits, and the models expect that none will. Loosen a limit, "
                "or widen the ranges."
            )
        return (
            f"More runs are unlikely to pay: the models expect next to nothing of the last "
            f"{_PATIENCE} picks. A narrow feature that no run has touched could still be missed."
        )

    def __repr__(self) -> str:
        failed = int((~np.isfinite(self._Y).all(axis=1)).sum())
        counts = f"{len(self._X)} runs, {failed} failed, {len(self._pending)} pending"
        return f"<krigbench campaign for {listing(self.aims.responses)}: {counts}>"

    @property
    def _noisy(self) -> bool:
        return any(learner.noisy for learner in self._learners)

    def _informed(self) -> Picker:
        if self._picker is None:
            learners = self._learners if getattr(self._acquisition, "uses_models", True) else []
            models = {
                each.name: each.model(self._X, self._Y[:, j]) for j, each in enumerate(learners)
            }
            self._picker = Picker(
                self._region, self.aims, self._X, self._Y, models, noisy=self._noisy
            )
        return self._picker

    def _first_design(self, count: int) -> Array:
        """It serves a campaign that starts from nothing. Other runs leave holes to be filled."""
        region, space = self._region, self.space
        taken = np.vstack([self._X, self._pending])
        if not len(self._planned) or not len(taken):
            size = self._initial if len(taken) else max(self._initial, count)
            shape = Problem(space.names, space.bounds, levels=space.levels, kinds=space.kinds)
            self._planned = region.adopted(
                designs.design(self._design, size, len(space.names), self._seed, shape)
            )
        followed = (region.distance(taken, self._planned) < _SAME_RUN).all()
        unused = region.distance(self._planned, taken) >= min(_SAME_RUN, region.least_step)
        return self._planned[unused & followed]

    def _points(self, points: Points) -> Array:
        X = self.space.encode(points)
        for each, x in zip(self.space.inputs, X.T, strict=True):
            if each.kind == "log" and (x <= 0).any():
                raise InputError(f"{each.name!r} has a log scale, so it cannot be {x.min():g}.")
            if each.kind == "label" and not np.isin(x, range(len(each.levels))).all():
                raise InputError(f"{each.name!r} must be one of {listing(each.levels, 40)}.")
        return X

    def _frame(self, X: Array) -> "pd.DataFrame":
        import pandas as pd

        columns = self.space.decode(X)
        for j in np.flatnonzero((X % 1).any(axis=0)):  # a told run need not be a whole number
            columns[self.space.names[j]] = X[:, j].tolist()
        return pd.DataFrame(columns)


def _responses(name: str, cells: Points, count: int) -> Array:
    import pandas as pd

    y = as_floats(np.where(pd.isna(cells), np.nan, np.asarray(cells, object)), repr(name))
    if y.shape != (count,):
        raise InputError(f"{name!r} needs one value for each of {count} runs; it has {y.size}.")
    if (np.abs(y[np.isfinite(y)]) > 1e150).any():
        raise InputError(f"{name!r} passes 1e150. Use larger units, or NaN if that run failed.")
    return np.where(np.isfinite(y), y, np.nan)
