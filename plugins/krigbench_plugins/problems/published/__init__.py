"""Runs of published simulators by name. The project holds their recipes and credits, no data."""

from collections.abc import Callable, Sequence
from typing import Literal

from krigbench import Problem, register
from krigbench.plugin import check_count, unknown
from krigbench_plugins.problems._splits import split_problems
from krigbench_plugins.problems.published.recipes import Recipe, recipes

Part = Literal["tuning", "held_out"]


def _members() -> dict[str, Callable[..., list[Problem]]]:
    return {name: _member(name) for name in sorted(recipes())}


def _member(name: str) -> Callable[..., list[Problem]]:
    def simulator(*, responses: int = 2, target: str | None = None) -> list[Problem]:
        check_count("problem.responses", responses)
        recipe = recipes()[name]
        if target not in (None, *recipe.responses):
            raise unknown(f"response of {recipe.name}:", target, recipe.responses)
        return _problems(recipe, [target] if target else recipe.responses[:responses])

    simulator.__doc__ = recipes()[name].summary
    return simulator


@register("problem", "published", members=_members)
def published(
    *, files: Sequence[str] | None = None, part: Part | None = None, responses: int = 2
) -> list[Problem]:
    """The first `responses` of 32 published simulators, which are downloaded on first use.

    `part` keeps those on which auto was tuned, or the others. `files` names some.
    """
    check_count("problem.responses", responses)
    names = [name for name in recipes() if in_part(name, part)]
    for name in files or ():
        if name not in names:
            raise unknown(f"{part or 'published'} simulator", name, names)
    chosen = (recipes()[name] for name in files or names)
    return [found for recipe in chosen for found in _problems(recipe, recipe.responses[:responses])]


def in_part(name: str, part: Part | None) -> bool:
    """A simulator that has no recipe played no part in tuning."""
    held_out = name not in recipes() or recipes()[name].held_out
    return part in (None, "held_out" if held_out else "tuning")


def _problems(recipe: Recipe, targets: Sequence[str]) -> list[Problem]:
    values, d = recipe.table(), len(recipe.inputs)
    responses = {name: values[:, d + recipe.responses.index(name)] for name in targets}
    notes = (f"{recipe.name}: {recipe.credit}",)
    return split_problems(recipe.name, recipe.inputs, values[:, :d], responses, notes=notes)
