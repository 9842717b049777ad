"""Ask for runs, make them, and tell the results, until the question is answered."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from krigbench.acquire import stopping
from krigbench.acquire.calibrating import Calibrating, refuse_beside
from krigbench.acquire.fidelity import FIDELITY, TOP, CheapCode, Costs, choose_level
from krigbench.acquire.learning import Learner
from krigbench.acquire.opening import Opening
from krigbench.acquire.outlook import Outlook, check_rules
from krigbench.acquire.picking import Picker, check_batch, choose_acquisition
from krigbench.acquire.region import Region
from krigbench.acquire.safe_region import SafeRegion
from krigbench.acquire.told import Told, levels, points
from krigbench.analysis.calibration.calibration import Calibration, Priors
from krigbench.analysis.calibration.measurements import Errors
from krigbench.analysis.sensitivity import Estimate
from krigbench.data.arrays import Array, Mask, Points, fold_name, named_columns
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.limits import check_campaign, check_count
from krigbench.data.objectives import Aims, Goals, Limits, undominated
from krigbench.data.sampling import stream
from krigbench.data.scatter import Correlations, scattered
from krigbench.data.space import Space
from krigbench.plugin import registry
from krigbench.plugin.kriging import Noise

if TYPE_CHECKING:
    import pandas as pd


class Campaign:
    """A search that says what to run next: for the best design, or for the chance of failure.

    inputs       for each name (low, high), (low, high, "log"), (low, high, "int"), a list of
                 choices, or a frozen SciPy distribution by which it scatters in use
    goals        "min" or "max" for each response to improve, or for a formula such as "lift/drag"
    constraints  (low, high) for each limited response, with None for an open side
    rules        on the inputs, such as "w + h <= 1.5" or "a + b + c == 1"
    reference    with several goals, the worst value of each that is of any use
    tolerances   for a chosen input, the distribution of its deviation from the chosen value
    correlations of the inputs that scatter, by pairs of names
    risk         under scatter, the largest chance of breaking a limit that will do
    crashes      "fail" counts a crash in that chance; "ignore" does not
    costs        of a run at each fidelity. Then ask and tell carry a column "fidelity"
    measured     in place of goals: measurements to calibrate to, with `sd` and `priors`
    predictor    by default "auto"; any that gives a variance, as a name or a mapping with options
    acquisition  by default the one that suits the aims
    noise        None to let the runs decide, 0, a variance or "estimate"; or one for each response
    design       of the first runs
    initial      how many those are; by default 2d + 2, less the runs that were told
    digits       of each range, to which new points are rounded

    See docs/campaigns.md.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any] | Space,
        goals: Goals | None = None,
        constraints: Limits | None = None,
        rules: Sequence[str] | None = (),
        seed: int = 0,
        *,
        reference: Mapping[str, float] | None = None,
        tolerances: Mapping[str, Any] | None = None,
        correlations: Correlations | None = None,
        risk: float | None = None,
        crashes: Literal["fail", "ignore"] = "fail",
        costs: Mapping[Any, float] | None = None,
        measured: Points = None,
        sd: Errors = None,
        priors: Priors = None,
        predictor: registry.Choice = None,
        acquisition: registry.Choice = None,
        noise: Noise | Mapping[str, Noise] | None = None,
        design: registry.Choice = "lhd",
        initial: int | None = None,
        digits: int = 6,
    ) -> None:
        self._choices = _choices(inputs)
        if isinstance(inputs, Mapping):
            inputs = {**inputs, **{k: list(map(str, v)) for k, v in self._choices.items()}}
        space, scatter = scattered(inputs, tolerances, correlations, designs=bool(goals))
        self._calibrating = None
        if measured is None:
            refuse_beside("a campaign without measured", sd=sd, priors=priors)
            aims = Aims.of(goals, constraints, reference).under(scatter, risk, crashes)
        else:
            others = {"goals": goals, "constraints": constraints, "correlations": correlations}
            refuse_beside("measured", **others, risk=risk, costs=costs, acquisition=acquisition)
            laws, scatter = scatter.laws if scatter else (), None
            own = Calibrating(space, measured, sd, priors, laws, predictor, noise, seed)
            self._calibrating, aims = own, Aims({}, {}, {}, measured=own.responses)
        self.space, self.aims, self.costs = space, aims, None if costs is None else Costs.of(costs)
        _check_names(space, aims, self.costs)
        stream(seed)
        check_count("digits", digits, least=2)
        self._seed, self._region = seed, Region(space, rules or (), min(digits, 12))
        check_rules(self._region, scatter)
        self._region.check()
        self._opening = Opening(self._region, aims, self.costs, design, initial, seed)
        self._acquisition = self._calibrating or choose_acquisition(acquisition, aims)
        predictor = predictor or getattr(self._acquisition, "predictor", "auto")
        noises = noise if isinstance(noise, Mapping) else dict.fromkeys(aims.responses, noise)
        for name in noises.keys() - aims.responses:
            raise unknown("response in noise:", name, aims.responses)
        self._learners = [Learner(space, y, predictor, noises.get(y)) for y in aims.responses]
        if getattr(self._acquisition, "uses_models", True):
            self._learners[0].rehearse()
        if self.costs and not self._learners[0].takes("fidelity"):
            raise InputError("With costs, the predictor must take fidelities, as auto and ok do.")
        self._told = Told.none(space, aims.responses)
        self._pending, self._pending_levels = self._told.X, self._told.levels
        self._exhausted = False
        self._informed: Picker | None = None
        self._codes: dict[int, dict[str, CheapCode]] = {}
        self.paying: list[bool] = []  # whether the models expected much of each run that was asked

    def ask(self, k: int = 1) -> "pd.DataFrame":
        """The next k runs, which are pending until they are told. Fewer if no others are left."""
        check_count("k", k)
        told, waiting = self._told, len(self._pending)
        check_campaign(len(told.X) + waiting + k)
        rng = stream(self._seed, "ask", len(told.X), waiting)
        useless = {
            at for at, codes in self._codes.items() if all(c.useless for c in codes.values())
        }
        picks, chosen, planned = self._opening.picks(
            k, told, self._pending, self._pending_levels, useless, self._noisy, rng
        )
        if len(picks) == planned < k:
            check_batch(k - planned)
            pending = np.vstack([self._pending, *(pick.x for pick in picks)])
            picker = self._picker(getattr(self._acquisition, "uses_models", True))
            for pick in picker.pick(self._acquisition, k - planned, pending, rng):
                picks.append(pick)
                chosen.append(self._level(picker, pick.x, [*self._pending_levels, *chosen]))
        self._pending = np.vstack([self._pending, *(pick.x for pick in picks)])
        self._pending_levels = np.r_[self._pending_levels, chosen]
        self._exhausted = len(picks) < k
        self.paying += [pick.pays for pick in picks]
        return self.pending.iloc[waiting:].reset_index(drop=True)

    def tell(self, runs: Points) -> None:
        """Add finished runs, asked for or not: a data frame, a mapping, or a list of mappings.

        A run with NaN for any response has failed. A column such as "dmass/dw" is a derivative,
        which the models use. Other columns are kept in `runs`.
        """
        more = Told.read(runs, self.space, self.aims.responses, self.costs)
        waiting = np.ones(len(self._pending), bool)
        for row, x in enumerate(more.X):
            alike = (self._pending_levels == more.levels[row]) | (more.levels[row] == TOP)
            at = self._region.match(x, self._pending, waiting & (alike | (not self.costs)))
            if at is not None:
                waiting[at] = False
            if self.costs and more.levels[row] == TOP:
                if at is None:
                    names = listing(self.costs.names)
                    raise InputError(f"Tell each run's fidelity in a column {FIDELITY!r}: {names}.")
                more.levels[row] = self._pending_levels[at]
        self._told, self._informed = self._told + more, None
        self._pending, self._pending_levels = self._pending[waiting], self._pending_levels[waiting]
        self._codes = self._told.cheap_codes(self.space, self.aims.responses, self.costs)

    @property
    def pending(self) -> "pd.DataFrame":
        """The runs under way. Assign points to replace them, or None to give them all up."""
        return self._frame(self._pending, self._pending_levels)

    @pending.setter
    def pending(self, given: Points) -> None:
        X = self._told.X[:0] if given is None or not len(given) else points(self.space, given)
        columns = (
            dict(named_columns(given, self.space.names) or ()) if len(X) and self.costs else {}
        )
        top = self.costs.top if self.costs else TOP
        self._pending, self._pending_levels = X, levels(columns, len(X), self.costs).clip(None, top)

    @property
    def runs(self) -> "pd.DataFrame":
        """As they were told. `status` is ok, infeasible (past a limit, range or rule) or failed."""
        import pandas as pd

        told, scatter = self._told, self.aims.scatter
        frame = self._frame(told.X)
        frame[list(self.aims.responses)] = told.readings
        # An input that scatters has no range to keep.
        X = np.where(scatter.chosen, told.X, self._region.low) if scatter else told.X
        status = np.where(self.aims.met(told.Y) & self._region.holds(X), "ok", "infeasible")
        name = "status"
        while name in frame:
            name += "_"
        frame[name] = np.where(told.worked, status, "failed")
        if self.costs:
            frame[FIDELITY] = [self.costs.names[int(level)] for level in told.levels]
        remarks = pd.DataFrame(list(told.remarks), index=frame.index)
        return frame.join(remarks.drop(columns=list(frame), errors="ignore"))

    @property
    def at_top(self) -> Mask:
        """Which of the runs are of the top fidelity."""
        return self._told.at_top(self.costs)

    @property
    def best(self) -> "pd.DataFrame":
        """The best feasible run or, with several goals, the Pareto set; empty if none is feasible.

        Noisy runs are judged by the models, since the best reading is partly luck. Under scatter
        it is no run, but the chosen inputs with the best expected goal within the risk. With
        `measured`, it is the unknowns that fit best.
        """
        told, scatter = self._told, self.aims.scatter
        if self._calibrating:
            return answer.best if (answer := self.calibration) else self._frame(told.X[:0])
        if scatter and self.aims.goals:
            outlook = self.outlook
            X, goal = told.X[:0], []
            if outlook and outlook.design is not None:
                X, goal = outlook.design[None], [outlook.expected]
            return self._frame(X).loc[:, scatter.chosen].assign(**{self.aims.responses[0]: goal})
        top = np.flatnonzero(self.at_top)
        for learner, y in zip(self._learners, told.Y.T, strict=True):
            learner.notice_noise(told.X[top], y[top])
        enough = told.worked[top].sum() >= self._opening.size
        rows, costs = self._picker(self._noisy and bool(enough)).rivals
        if self.aims.goals:
            kept = undominated(costs)
            rows = rows[kept][np.argsort(costs[kept, 0], kind="stable")]
        return self.runs.iloc[top[rows]]

    @property
    def failure(self) -> Estimate | None:
        """Under scatter, the chance that any limit breaks, as (value, lower, upper); else None.

        With a goal it is that of `best`. While there is none, or too few runs, it is (NaN, 0, 1).
        """
        if not (self.aims.scatter and self.aims.limits):
            return None
        found = outlook.failures if (outlook := self.outlook) else []
        return found[-1].chance if found else Estimate(*np.array([math.nan, 0, 1]).tolist())

    @property
    def calibration(self) -> Calibration | None:
        """With `measured`, what `calibrate` finds from the runs so far; None while too few."""
        ready = self._calibrating if self._opening.can_model(self._told) else None
        return ready.calibration(self._told.X, self._told.Y) if ready else None

    @property
    def region(self) -> SafeRegion | None:
        """Where the limits are kept: its `share`, safe `ranges`, and `chance(points)` to map it.

        None without limits, under scatter, or while the runs are too few.
        """
        outlook = self.outlook if self.aims.limits and not self.aims.scatter else None
        return outlook.safe_region if outlook else None

    @property
    def outlook(self) -> Outlook | None:
        """What the models say of the limits; None while the runs are too few for them."""
        return self._picker(True).outlook if self._opening.can_model(self._told) else None

    @property
    def is_tested(self) -> bool:
        """Whether some runs after the first design have tested the models where they matter."""
        return bool(self.at_top.sum() >= self._opening.size + stopping.PATIENCE)

    @property
    def advice(self) -> str | None:
        """Why more runs are unlikely to pay, going by the latest asks; None while they may."""
        aims = self.aims
        if self._exhausted:
            return stopping.EXHAUSTED
        if self._calibrating:
            told = self._told
            ready = self.is_tested and self._opening.can_model(told)
            return self._calibrating.advice(told.X, told.Y) if ready else None
        if aims.scatter and not aims.goals:
            failure = self.failure if self.is_tested else None
            return failure and stopping.when_known(failure, aims.risk)
        if (idle := stopping.when_idle(self.paying)) and aims.goals and not len(self.best):
            return stopping.TOO_RISKY if aims.scatter else stopping.HOPELESS
        return idle

    @property
    def notes(self) -> list[str]:
        """What was made of the inputs and the runs, where that was not said."""
        notes, scatter = self._told.notes(self._learners[0].takes("gradients")), self.aims.scatter
        laws = zip(self.space.names, scatter.laws, strict=True) if scatter else ()
        if even := [name for name, law in laws if law.varies and not law.given]:
            notes.append(f"With no goal to choose it for, {listing(even)} scatters evenly.")
        return notes

    def __repr__(self) -> str:
        failed = int((~self._told.worked).sum())
        counts = f"{len(self._told.X)} runs, {failed} failed, {len(self._pending)} pending"
        return f"<krigbench campaign for {listing(self.aims.responses)}: {counts}>"

    @property
    def _noisy(self) -> bool:
        return any(learner.noisy for learner in self._learners)

    def _picker(self, informed: bool) -> Picker:
        """Of the runs at the top fidelity. Cheaper ones only inform its models."""
        told, top = self._told, self.at_top
        if informed and self._informed:
            return self._informed
        models, fidelity = {}, told.fidelity(self.costs)
        for j, each in enumerate(self._learners if informed else []):
            useless = [level for level, codes in self._codes.items() if codes[each.name].useless]
            y = np.where(np.isin(told.levels, useless), np.nan, told.Y[:, j])
            models[each.name] = each.model(told.X, y, fidelity, told.gradients[:, j])
        picker = Picker(
            self._region, self.aims, told.X[top], told.Y[top], models, self._noisy, seed=self._seed
        )
        self._informed = picker if informed else self._informed
        return picker

    def _level(self, picker: Picker, x: Array, pending: Sequence[float]) -> float:
        if not self.costs:
            return TOP
        codes = self._codes if picker.models else {}
        return choose_level(self.costs, codes, picker.models, x, [*self._told.levels, *pending])

    def _frame(self, X: Array, fidelities: Array | None = None) -> "pd.DataFrame":
        import pandas as pd

        columns = self.space.decode(X)
        for j in np.flatnonzero((X % 1).any(axis=0)):  # a told run need not be a whole number
            columns[self.space.names[j]] = X[:, j].tolist()
        for name, choices in self._choices.items():
            columns[name] = [choices[int(code)] for code in X[:, self.space.names.index(name)]]
        if self.costs and fidelities is not None:
            columns[FIDELITY] = [self.costs.names[int(level)] for level in fidelities]
        return pd.DataFrame(columns)


def _choices(inputs: Mapping[str, Any] | Space) -> dict[str, list[Any]]:
    """Lists that are neither ranges nor text: True and False, or three or more numbers."""
    found = {}
    for name, given in inputs.items() if isinstance(inputs, Mapping) else ():
        cells = np.ravel(given).tolist() if isinstance(given, list | range | np.ndarray) else []
        switch = isinstance(given, tuple | list) and {*map(repr, given)} == {"True", "False"}
        if switch or (len(cells) > 2 and all(isinstance(cell, int | float) for cell in cells)):
            found[name] = cells or list(given)
    return found


def _check_names(space: Space, aims: Aims, costs: Costs | None) -> None:
    inputs = list(map(fold_name, space.names))
    if not np.ptp(space.bounds, axis=1).any():
        raise InputError("Every input is held still. Give one a range, as in load:1:5.")
    for name in aims.responses:
        if fold_name(name) in inputs:
            raise InputError(
                f"{name!r} is an input, and goals and constraints are for responses. To limit "
                "an input, narrow its range or give a rule."
            )
    if costs and FIDELITY in (*inputs, *map(fold_name, aims.responses)):
        raise InputError(
            f"With costs, the campaign chooses {FIDELITY!r}. Leave it out of the rest."
        )
