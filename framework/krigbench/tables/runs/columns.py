"""Which columns are the responses, which the inputs, and which are left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.limits import MAX_INPUTS
from krigbench.data.space import Kind
from krigbench.tables.runs.bookkeeping import NUMBERS_RUNS, bookkeeping, is_counter, is_ranking
from krigbench.tables.runs.labels import holds_text, holds_verdicts
from krigbench.tables.runs.marks import Marks, marks_of
from krigbench.tables.runs.response import (
    default_response,
    doubts_about,
    is_empty,
    response_stem,
    which_response,
)
from krigbench.tables.runs.status import is_status, may_be_status, read_status
from krigbench.tables.table import TableFile

# These options state an input's kind. Any other gives its columns a role of that name.
_KINDS: dict[str, Kind] = {"labels": "label", "log": "log", "integers": "int"}
_QUANTITY_NAME = re.compile(
    r".+[(\[].+[)\]]|x_?\d*|(n_|num_|number of |no\.? of |# of ).+|.*(time|temp|speed|load|length"
    r"|width|height|depth|thick|angle|pressure|mass|force|radius|diameter|layers|plies|count).*"
)
_OUTCOME_NAME = re.compile(r".*(fail|result|outcome|verdict|check|critical|governing).*")
_DESIGN_NUMBER = re.compile(r"design ?(#|id)")
_MOST_RESPONSES_NAMED = 20
_PUT_BACK = "List it in problem.inputs to use it"
Names = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Roles:
    """Positions of columns in the table."""

    targets: list[int]
    inputs: list[int]
    kinds: dict[int, Kind]  # of the inputs that the user declared
    others: dict[str, list[int]]  # by option, such as noise and status
    notes: list[str]
    fidelities: tuple[str, ...] = ()  # if they have names, the cheapest first


def choose_columns(table: TableFile, options: Mapping[str, Names]) -> Roles:
    """`options` gives the columns that problem.target, problem.noise and so on name."""
    chosen = {option: resolve(table, names, option) for option, names in options.items()}
    declared = {option: chosen.pop(option, []) for option in _KINDS}
    kinds = {at: _KINDS[option] for at, option in _one_each(table, declared).items()}
    roles = _one_each(table, chosen)
    _one_each(table, {key: chosen[key] for key in chosen if key != "inputs"} | declared)
    targets, listed = chosen.pop("target", []), chosen.pop("inputs", [])
    left_out = dict.fromkeys(chosen.pop("ignore", []), "named in problem.ignore")

    free = [at for at in range(len(table.names)) if at not in roles and at not in kinds]
    status = chosen.get("status") or [at for at in free if is_status(table, at)]
    marks = marks_of(table)
    marked, responses, is_complete = marks or Marks([], [])
    for at in free:
        is_believed = at in marked + responses and not holds_text(table, at)
        if at not in status and not is_believed and (reason := bookkeeping(table, at)):
            left_out[at] = f"{reason}. {_PUT_BACK}"
    free = [at for at in free if at not in left_out and at not in status]
    is_guessed = not targets
    if is_guessed:
        # A status in codes of its own is no response, whether or not it can be read.
        choice = [at for at in free if not may_be_status(table, at) and at not in marked]
        if marks and not responses and not listed:
            raise which_response(table, choice)
        targets = [default_response(table, [at for at in choice if at in responses] or choice)]
    y = table.rough_numbers(targets[0])
    if not chosen.get("status"):
        named = [at for at in free if at not in targets and may_be_status(table, at)]
        status += [at for at in named if (found := read_status(table, at, y)) and found.words]
    free = [at for at in free if at not in targets and at not in status]
    if surplus := [at for at in free if table.names[at] in table.unreached]:
        raise InputError(
            f"{table.path} has more names than columns, so they may be shifted. Quote a name that "
            f"holds the separator; or, if {_quote(table, surplus)} is blank, name it in "
            "problem.ignore."
        )
    left_out |= {at: "it has no values" for at in free if is_empty(table, at)}
    free = [at for at in free if at not in left_out]

    remarks: list[str] = []
    if listed:
        left_out |= dict.fromkeys(free, "not in problem.inputs")
        inputs = listed + [at for at in kinds if at not in listed]
    else:
        inputs = [*(at for at in free if at in marked), *kinds]
        others = [at for at in free if at not in marked and (is_complete or at in responses)]
        left_out |= dict.fromkeys(others, f"no input, by the file's own marks. {_PUT_BACK}")
        if free := [at for at in free if at not in marked + others]:
            free = _without_counters(table, free, bool(inputs), left_out, remarks)
            further = _further_responses(table, sorted(free + inputs), targets, is_guessed, remarks)
            reason = f"by its place or name, each may be a further response. {_PUT_BACK}"
            left_out |= {at: reason for at in further if at in free}
            inputs += [at for at in free if at not in further]
            remarks += doubts_about(table, sorted(inputs))
        inputs.sort()
    notes = _left_out_notes(table, left_out)
    if not inputs:
        raise InputError(
            f"{table.path} has no input column beside the response; its columns are "
            f"{_quote(table, range(len(table.names)))}. Name the inputs in problem.inputs, or "
            f"set problem.delimiter if the columns were split wrongly. {' '.join(notes)}".strip()
        )
    is_last = not any(at > targets[0] and not holds_text(table, at) for at in inputs)
    why = "the last data column" if is_last and not marks else "by its name or mark"
    how = f" ({why}; problem.target chooses another)" if is_guessed else ""
    fitted = listing(map(table.quote, targets), _MOST_RESPONSES_NAMED)
    opening = f"Response: {fitted}{how}. Inputs: {_quote(table, inputs)}."
    results = sorted({*targets, *(at for at in responses if at not in roles and at not in inputs)})
    chosen |= {"status": status, "results": results}
    return Roles(targets, inputs, kinds, chosen, [opening, *notes, *remarks])


def _one_each(table: TableFile, chosen: Mapping[str, Sequence[int]]) -> dict[int, str]:
    options: dict[int, str] = {}
    for option, columns in chosen.items():
        for at in columns:
            if options.setdefault(at, option) != option:
                raise InputError(
                    f"Column {table.names[at]!r} is in both problem.{options[at]} and "
                    f"problem.{option}. Remove it from one."
                )
    return options


def _without_counters(
    table: TableFile,
    free: list[int],
    has_others: bool,
    left_out: dict[int, str],
    remarks: list[str],
) -> list[int]:
    """Columns that count the runs under any name join `left_out`."""
    free = free.copy()
    # In a Latin hypercube on the levels 1 to n, a sorted column counts up too.
    ranks = [at for at in free if is_ranking(table, at)]
    for at in [at for at in free if at in ranks or is_counter(table, at)]:
        name = "" if at in table.unnamed else fold_name(table.names[at])
        is_needed = len(free) + has_others < 2 or len(ranks) > 2 or _QUANTITY_NAME.fullmatch(name)
        if is_counter(table, at) and not is_needed:
            left_out[at] = f"{NUMBERS_RUNS}. {_PUT_BACK}"
            free.remove(at)
        elif is_counter(table, at) or len(ranks) == 1:
            remarks.append(
                f"{table.names[at]!r} holds consecutive whole numbers but was kept as an input. "
                "If it numbers the runs, name it in problem.ignore."
            )
    return free


def _further_responses(
    table: TableFile, free: list[int], targets: list[int], is_guessed: bool, remarks: list[str]
) -> list[int]:
    stems = {response_stem(table, at) for at in targets} - {None}
    further = [at for at in free if response_stem(table, at) in stems]
    # An optimizer such as HEEDS scores each design, and writes the score before the inputs.
    names = [fold_name(name) for name in table.names]
    if any(map(_DESIGN_NUMBER.fullmatch, names)):
        further += [at for at in free if names[at] in ("performance", "rank")]
    if all(at > min(targets) or at in further for at in free):
        remarks.append(
            "The response comes first, so the columns after it were taken as inputs. "
            "If one is really a further response, name it in problem.ignore."
        )
        return further
    remarks.append("If an input is really a further response, name it in problem.ignore.")
    # Only text stands after a response that was guessed, and people append their labels.
    after = [at for at in free if at > min(targets)]
    return further + [at for at in after if not is_guessed or _is_outcome(table, at)]


def _is_outcome(table: TableFile, at: int) -> bool:
    is_named_so = _OUTCOME_NAME.fullmatch(fold_name(table.names[at]))
    return holds_verdicts(table, at) or bool(is_named_so) or not holds_text(table, at)


def _left_out_notes(table: TableFile, left_out: Mapping[int, str]) -> list[str]:
    return [
        f"Left out {_quote(table, sorted(at for at in left_out if left_out[at] == why))}: {why}."
        for why in dict.fromkeys(left_out.values())
    ]


def _quote(table: TableFile, columns: Sequence[int]) -> str:
    return listing(map(table.quote, columns), MAX_INPUTS)


def resolve(table: TableFile, names: Names, option: str) -> list[int]:
    """The columns that an option names. One string may be a single name or a list of them."""
    if names is None:
        return []
    if isinstance(names, str | int):
        found = _resolve_text(table, str(names), option)
    else:
        found = [at for name in names for at in _resolve_text(table, str(name), option)]
    return list(dict.fromkeys(found))


def _resolve_text(table: TableFile, text: str, option: str) -> list[int]:
    if (whole := _position(table, text)) is not None:
        return [whole]
    text = text.strip()
    if span := _span(table, text):
        return span
    readings = [text[1:-1], text] if text[:1] + text[-1:] == "[]" else [text]
    strangers = []
    for reading in readings:
        pieces, found = reading.split(",") if reading.strip() else [], []
        while pieces:
            # The longest name first, since a name may hold commas.
            for count in range(len(pieces), 0, -1):
                if (at := _position(table, ",".join(pieces[:count]))) is not None:
                    found.append(at)
                    del pieces[:count]
                    break
            else:
                strangers.append(pieces[0].strip())
                break
        else:
            return found
    raise unknown(f"column of {table.path} in problem.{option}:", strangers[0], table.names)


def _span(table: TableFile, text: str) -> list[int]:
    """The columns from first..last, or those that begin like name*."""
    first, dots, last = text.partition("..")
    ends = [_position(table, name) for name in (first, last)] if dots else []
    if ends and None not in ends:
        low, high = sorted(at for at in ends if at is not None)
        return list(range(low, high + 1))
    if not text.endswith("*") or "," in text:
        return []
    return [at for at, name in enumerate(table.names) if _key(name).startswith(_key(text[:-1]))]


def _position(table: TableFile, text: str) -> int | None:
    bare = text.strip()
    known = [*((name, at) for at, name in enumerate(table.names)), *table.aliases.items()]
    for name in (bare, re.sub(r"""^(['"])(.*)\1$""", r"\2", bare)):
        if name in table.names:
            return table.names.index(name)
        found = {at for other, at in known if _key(other) == _key(name)}
        if len(found) == 1:
            return found.pop()
    return None


def _key(name: str) -> str:
    # Whoever splits a list at its commas loses the space after them.
    return fold_name(name).replace(", ", ",")
