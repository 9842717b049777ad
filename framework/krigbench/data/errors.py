"""The refusals that a user can meet, and helpers to word them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class Infeasible(InputError):
    """Valid choices that cannot be combined. A sweep records the trial as skipped."""


class Interrupted(Exception):
    """A sweep cannot go on, through no fault of its trials. It can be resumed."""


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The refusal of a mistyped name, with the nearest valid ones."""
    names = list(valid)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = [by_folded[key] for key in get_close_matches(str(name).casefold(), by_folded)]
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    choices = f" Choose from: {listing(names, 40)}." if names else " There are none to choose."
    return InputError(f"Unknown {what} {name!r}.{hint}{choices}")


def listing(items: Iterable[object], most: int = 10) -> str:
    """Items joined by commas, cut short so that a message stays readable."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
