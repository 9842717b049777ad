"""The next runs to make, from a model that is already fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from krigbench.acquire.inferred import mixture_rule
from krigbench.acquire.picking import Pick, Picker, check_batch, choose_acquisition
from krigbench.acquire.region import Region
from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, unknown
from krigbench.data.limits import check_campaign
from krigbench.data.objectives import Aims
from krigbench.data.sampling import stream
from krigbench.data.space import Input, Ranges, Space
from krigbench.models.bootstrap import bootstrap
from krigbench.models.model import Model, check_model, check_single
from krigbench.models.variances import with_variance
from krigbench.plugin import registry
from krigbench.plugin.acquisition import Acquisition

Rule = Literal["variance", "improvement"]
Goal = Literal["min", "max"]

DIGITS = 4  # of each range, since a person may have to type them
_SETTLED = 1e-4  # with no fit to pay for, the search can afford to be exact


@dataclass(frozen=True, eq=False)
class Suggestions:
    """A row for each run, in the order of picking and in the user's units."""

    X: Array
    mean: Array
    sd: Array
    score: Array  # the variance or the expected improvement, given the picks before it


def suggest(
    model: Model,
    k: int = 1,
    *,
    rule: Rule = "variance",
    goal: Goal = "min",
    variance: str = "classic",
    bounds: Ranges | None = None,
    rules: Sequence[str] = (),
    replicates: int = 200,
    seed: int = 0,
) -> Suggestions:
    """The k next runs. Each is picked as if the earlier ones had come out as predicted.

    `bounds` maps names to (low, high); an input that it leaves out keeps its training range.
    `variance` names a plugin; by default it is the one that the model was fitted with.
    Several responses, or a curve, are learnt together.
    `rules` are as for `kb.Campaign`, which also takes limits, several goals and scatter.
    """
    check_model(model)
    check_batch(k)
    check_choices(rule, goal, variance)
    if rule == "improvement":
        check_single(model, "Seeking an optimum with kb.suggest")
    rules = [rules] if isinstance(rules, str) else list(rules)
    if mixture := mixture_rule(model.runs.space, model.runs.X, rules):
        rules.append(mixture)
    space = narrowed(model.runs.space, bounds)
    region = Region(space, [*rules, *label_rules(space, bounds)], DIGITS)
    if variance not in ("classic", "bootstrap"):
        model = with_variance(model, variance, seed)
    aims = Aims.of(dict.fromkeys(models := model._learnt(), goal))
    picker = from_models(models, aims, region)
    if variance == "bootstrap":
        picker = bootstrapped(picker, replicates, seed)
    picks = all_picks(picker, choose_acquisition(rule, aims), k, seed, picker.X[:0])
    X = np.array([pick.x for pick in picks])
    belief = model.forecast(X) if model.runs.targets else picker.posterior(model.runs.target, X)
    return Suggestions(X, belief.mean, np.sqrt(belief.variance), np.array([p.gain for p in picks]))


def check_choices(rule: str, goal: str, variance: str) -> None:
    kinds = {"rule": (rule, Rule), "goal": (goal, Goal)}
    registry.find("variance", variance)
    for what, (given, kind) in kinds.items():
        if given not in get_args(kind):
            raise unknown(what, given, get_args(kind))


def from_models(
    models: Mapping[str, Model], aims: Aims, region: Region, failed: Array | None = None
) -> Picker:
    """For a model of each response. The runs are those of the first."""
    region.check()
    X = models[aims.responses[0]].runs.X
    check_campaign(len(X))
    Y = np.column_stack([models[name].predict(X) for name in aims.responses])
    own = (each.runs.failed for each in models.values())
    if known := [each for each in (failed, *own) if each is not None]:
        failed = np.unique(np.vstack(known), axis=0)
        X, Y = np.vstack([X, failed]), np.vstack([Y, np.full((len(failed), Y.shape[1]), np.nan)])
    noisy = any(each.noise for each in models.values())
    return Picker(region, aims, X, Y, models, noisy=noisy, settled=_SETTLED)


def bootstrapped(picker: Picker, replicates: int, seed: int) -> Picker:
    beliefs = {
        k: bootstrap(model, replicates, seed).posterior for k, model in picker.models.items()
    }
    return replace(picker, beliefs=beliefs)


def all_picks(
    picker: Picker, acquisition: Acquisition, k: int, seed: int, pending: Array
) -> list[Pick]:
    picks = picker.pick(acquisition, k, pending, stream(seed, "suggest"))
    if len(picks) < k:
        raise InputError(
            f"Only {len(picks)} new runs were found: the other combinations of the inputs "
            "have been run. Ask for fewer, or widen the bounds."
        )
    return picks


def narrowed(space: Space, bounds: Ranges | None) -> Space:
    """The inputs of some runs, with the ranges and kinds that the user gives for a few of them."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must map names to ranges, as in {{{space.names[0]!r}: (0, 1)}}.")
    inputs = list(space.inputs)
    positions = [position(name, space.names, "input in bounds:") for name in bounds or ()]
    if len(set(positions)) < len(positions):
        raise InputError("bounds names the same input twice. Give one range for each.")
    for j, given in zip(positions, Space.of(bounds).inputs if bounds else (), strict=True):
        inputs[j] = _narrowed(inputs[j], given)
    return Space(tuple(inputs))


def label_rules(space: Space, bounds: Ranges | None) -> list[str]:
    """Against the labels that the bounds leave out."""
    rules = []
    for given in Space.of(bounds).inputs if bounds else ():
        known = space.inputs[position(given.name, space.names, "input in bounds:")]
        wanted = set(map(fold_name, given.levels or known.levels))
        unwanted = (label for label in known.levels if fold_name(label) not in wanted)
        rules += [f"`{known.name}` != `{label}`" for label in unwanted]
    return rules


def _narrowed(known: Input, given: Input) -> Input:
    name = known.name
    if given.kind == "label":
        if known.kind != "label":
            raise InputError(
                f"The model knows {name!r} as a number. Give it a range, or fit it as a label with "
                f"problem.labels={name}."
            )
        for label in given.levels:
            position(label, known.levels, f"label of {name!r}, which no run has:")
        return known
    if known.kind != "label" and known.low < known.high:
        whole = known.kind == "int" and not (given.low % 1 or given.high % 1)
        return replace(
            given, name=name, kind="int" if whole and given.kind == "real" else given.kind
        )
    values = np.arange(known.low, known.high + 0.5)
    allowed = values[(given.low <= values) & (values <= given.high)]
    if not len(allowed):
        raise InputError(
            f"The model knows {name!r} only at {' or '.join(f'{value:g}' for value in values)}, "
            f"outside the range [{given.low:g}, {given.high:g}]. Widen that range, or leave it out."
        )
    return replace(known, low=allowed[0], high=allowed[-1])


def position(name: str, names: Sequence[str], what: str) -> int:
    if name in names:
        return names.index(name)
    found = [j for j, other in enumerate(names) if fold_name(other) == fold_name(name)]
    if len(found) != 1:
        raise unknown(what, name, names)
    return found[0]
