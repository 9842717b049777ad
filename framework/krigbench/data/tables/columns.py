"""Which columns are the responses, which the inputs, and which are left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.limits import MAX_INPUTS
from krigbench.data.tables.numerals import counts_up, is_number, is_word
from krigbench.data.tables.table import Table

Names = str | int | Sequence[str | int] | None

_RUN = (
    r"run|case|trial|sample|sim(ulation)?|exp(eriment)?|test|obs(ervation)?|row|job|point|design"
    r"|design ?point|std|serial|versuch|lauf|essai"
)
_NUMBER = r"id|no|nr|num|number|n°|#|idx|index|order|name|label"
_RUN_NAME = re.compile(rf"(({_RUN})[-_. ]*)?({_NUMBER})\.?|{_RUN}|unnamed: \d+")
_QUANTITY_NAME = re.compile(
    r".*[(\[].+[)\]]|x_?\d*|(n_|num_|number of |no\.? of |# of ).+|.*(time|temp|speed|load|length"
    r"|width|height|depth|thick|angle|pressure|mass|force|radius|diameter|layers|plies|count).*"
)
_REMARKS_NAME = re.compile(r"(remark|note|comment|description)s?")
_NUMBERED_RESPONSE = re.compile(r"(y|f|out|output|response|result|objective)[_ ]?\d+")


@dataclass(frozen=True)
class Roles:
    """Positions of columns in the table."""

    targets: list[int]
    inputs: list[int]
    noise: int | None
    notes: list[str]


def choose_columns(
    table: Table, target: Names, inputs: Names, ignore: Names, noise: Names
) -> Roles:
    given = {"target": target, "inputs": inputs, "ignore": ignore, "noise": noise}
    chosen = {option: resolve(table, names, option) for option, names in given.items()}
    roles: dict[int, str] = {}
    for option, columns in chosen.items():
        for at in columns:
            if roles.setdefault(at, option) != option:
                raise InputError(
                    f"Column {table.names[at]!r} is in both problem.{roles[at]} and "
                    f"problem.{option}. Remove it from one."
                )
    if len(chosen["noise"]) > 1:
        raise InputError("problem.noise names several columns. Name the one with the variances.")
    free = [at for at in range(len(table.names)) if at not in roles]
    left_out = dict.fromkeys(chosen["ignore"], "named in problem.ignore")
    left_out |= {at: "mostly blank, and without a name" for at in free if _is_margin(table, at)}
    left_out |= {at: "it holds remarks" for at in free if _is_remarks(table, at)}
    free = [at for at in free if at not in left_out]
    targets = chosen["target"] or [at for at in free if not _labels_runs(table, at)][-1:]
    if not targets:
        raise InputError(f"No column of {table.path} is left as the response. Set problem.target.")
    free = [at for at in free if at not in targets]
    remarks: list[str]
    if chosen["inputs"]:
        left_out |= dict.fromkeys(free, "not in problem.inputs")
        used, remarks = chosen["inputs"], []
    else:
        used, remarks = _guess_inputs(table, free, targets, left_out)
    if not used:
        raise InputError(
            f"{table.path} has no input column beside the response; its columns are "
            f"{_quote(table, range(len(table.names)))}. Name the inputs in problem.inputs, or "
            "set problem.delimiter if the columns were split wrongly."
        )
    default = "" if chosen["target"] else " (the last data column; problem.target chooses another)"
    notes = [f"Response: {_quote(table, targets)}{default}. Inputs: {_quote(table, used)}."]
    for reason in dict.fromkeys(left_out.values()):
        columns = [at for at in left_out if left_out[at] == reason]
        notes.append(f"Left out {_quote(table, columns)}: {reason}.")
    return Roles(targets, used, next(iter(chosen["noise"]), None), notes + remarks)


def resolve(table: Table, names: Names, option: str) -> list[int]:
    """The columns that an option names. One string may be a single name or a list of them."""
    if names is None:
        return []
    if isinstance(names, str | int):
        found = _resolve_text(table, str(names), option)
    else:
        found = [at for name in names for at in _resolve_text(table, str(name), option)]
    return list(dict.fromkeys(found))


def _resolve_text(table: Table, text: str, option: str) -> list[int]:
    if (whole := _position(table, text)) is not None:
        return [whole]
    text = text.strip()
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


def _position(table: Table, text: str) -> int | None:
    bare = text.strip()
    for name in (bare, re.sub(r"""^(['"])(.*)\1$""", r"\2", bare)):
        if name in table.names:
            return table.names.index(name)
        # Whoever splits a list at its commas loses the space after them.
        key = fold_name(name).replace(", ", ",")
        found = [
            at for at, other in enumerate(table.names) if fold_name(other).replace(", ", ",") == key
        ]
        if len(found) == 1:
            return found[0]
    return None


def _guess_inputs(
    table: Table, free: list[int], targets: list[int], left_out: dict[int, str]
) -> tuple[list[int], list[str]]:
    """The inputs among the free columns, and remarks on them. The others join `left_out`."""
    remarks = []
    put_back = "List it in problem.inputs to use it"
    labels = [at for at in free if _labels_runs(table, at)]
    free = [at for at in free if at not in labels]
    # In a Latin hypercube on the levels 1 to n, a sorted column counts up too.
    ranks = [at for at in free if _is_ranking(table, at)]
    for at in [at for at in free if at in ranks or _counts_up(table, at)]:
        is_quantity = at not in table.unnamed and _QUANTITY_NAME.fullmatch(
            fold_name(table.names[at])
        )
        if _counts_up(table, at) and len(free) > 1 and len(ranks) < 3 and not is_quantity:
            labels.append(at)
            free.remove(at)
        elif _counts_up(table, at) or len(ranks) == 1:
            remarks.append(
                f"{table.names[at]!r} holds consecutive whole numbers but was kept as an input. "
                "If it numbers the runs, name it in problem.ignore."
            )
    left_out |= dict.fromkeys(sorted(labels), f"it seems to number or label the runs. {put_back}")
    stems = {_response_stem(table, at) for at in targets} - {None}
    responses = [at for at in free if _response_stem(table, at) in stems]
    if any(at < min(targets) and at not in responses for at in free):
        responses = [at for at in free if at > min(targets) or at in responses]
        remarks.append("If an input is really a further response, name it in problem.ignore.")
    else:
        remarks.append(
            "The response comes first, so the columns after it were taken as inputs. "
            "If one is really a further response, name it in problem.ignore."
        )
    left_out |= dict.fromkeys(
        responses, f"by its place or name, each may be a further response. {put_back}"
    )
    return [at for at in free if at not in responses], remarks


def _quote(table: Table, columns: Sequence[int]) -> str:
    return listing((repr(table.names[at]) for at in columns), MAX_INPUTS)


def _is_margin(table: Table, at: int) -> bool:
    """Remarks or side calculations next to the table."""
    cells = table.columns[at]
    return table.has_header and at in table.unnamed and 2 * cells.count("") > len(cells)


def _is_remarks(table: Table, at: int) -> bool:
    is_named_so = _REMARKS_NAME.fullmatch(fold_name(table.names[at]))
    return bool(is_named_so) and not all(map(is_number, table.columns[at]))


def _labels_runs(table: Table, at: int) -> bool:
    if at in table.unnamed:
        is_named_so = table.has_header and at == 0
    else:
        is_named_so = bool(_RUN_NAME.fullmatch(fold_name(table.names[at])))
    cells = set(table.columns[at]) - {""} if is_named_so else set()
    # Two values make a factor, and a fraction makes a quantity such as a refractive index.
    if not cells or len(cells) <= 2 < len(table.lines):
        return False
    return any(map(is_word, cells)) or all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in cells)


def _counts_up(table: Table, at: int) -> bool:
    try:
        return counts_up(table.numbers(at))
    except InputError:  # a doubtful decimal mark matters only if the column is used
        return False


def _is_ranking(table: Table, at: int) -> bool:
    """Whether the column holds 1 to n, or 0 to n - 1, in any order."""
    cells, count = set(table.columns[at]), len(table.lines)
    return len(cells) == count > 3 and any(
        all(str(rank) in cells for rank in range(start, start + count)) for start in (0, 1)
    )


def _response_stem(table: Table, at: int) -> str | None:
    match = _NUMBERED_RESPONSE.fullmatch(fold_name(table.names[at]))
    return match[1] if match else None
