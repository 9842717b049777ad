"""Calling a problem plugin, and checking what it returns."""

from krigbench.data.errors import InputError
from krigbench.data.problem import Problem
from krigbench.plugin import registry


def problems(name: registry.Choice, **options: object) -> list[Problem]:
    """What the plugin builds: one problem, or one for each target of a table."""
    built = registry.create("problem", name, **options)()
    found = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(item, Problem) for item in found):
        raise InputError(f"A problem plugin must return a krigbench.Problem; got {built!r}.")
    return found


def problem(name: registry.Choice, **options: object) -> Problem:
    """A registered problem: callable on (m, d) points in its own units, or a table of runs."""
    found = problems(name, **options)
    if len(found) > 1:
        raise InputError("Several targets make several problems. Ask for one target at a time.")
    return found[0]
