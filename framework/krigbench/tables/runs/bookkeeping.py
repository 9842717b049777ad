"""Columns that programs add to keep track of their runs, and that are no inputs."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError
from krigbench.tables.numerals import counts_up, is_number
from krigbench.tables.runs.labels import holds_text, words_of
from krigbench.tables.suggested import first_forecast
from krigbench.tables.table import TableFile

NUMBERS_RUNS = "it seems to number or label the runs"
_RUN = (
    r"run|case|trial|sample|sim(ulation)?|exp(eriment)?|test|obs(ervation)?|row|job|point|design"
    r"|design ?point|std|serial|versuch|lauf|essai"
)
_NUMBER = r"id|no|nr|num|number|n°|#|idx|index|order|name|label"
_RUN_NAME = re.compile(
    rf"(({_RUN})[-_. ]*)?({_NUMBER})\.?|{_RUN}|unnamed: \d+|__index_level_\d+__"
    r"|%?(eval(uation)?|cycle)[-_. ]*(id|#|no\.?|number)|run\.no\.in\.std\.order"
    r"|(standard|update) ?order|run path"
)
# An input may bear these names too, so the column has to count.
_ALSO_INPUT = re.compile(
    r"order|index|num(ber)?|name|label|std|(case|design|point|sample|test|exp(eriment)?)(.?name)?"
)
_DESIGN_ORDER = re.compile(r"(std|standard|run)[-_. ]?order|std|run\.no\..+|pattern")
_POINT_TYPE = re.compile(r"(pt|point|space|build)[-_. ]?type|cent(er|re)[-_. ]?(pt|point)")
_BLOCK = re.compile(r"(random )?block|blk|whole ?plots?|subplots?")
_VERDICT = re.compile(
    r"(is[_ ]|design )?(in)?feasib(le|ility)|duplicates?|(is[_ ])?pareto([-_ ]\w+)?|violated"
    r"|marked|virtual|retain(ed data)?"
)
_ORIGIN = re.compile(
    r"(design |point )(source|origin)|generation[_ ](method|node)|interface[_ ]id|host ?(name)?"
    r"|user ?(name)?"
)
_GENERATOR = re.compile(r"(doe|sobol|u?lhs?|rnddoe|ffact|moga|nsga|mopso|pilopt)([-_ ]?\w{1,4})?")
_REMARKS = re.compile(r"(remark|note|comment|description)s?")
_MESSAGES = re.compile(r"(\w+[-_ ])?(message|msg|warning|reason|log|traceback)s?")
_PATH_OR_TIME = re.compile(
    r"([a-z]:|~|\.{0,2})[\\/].*|.*[\\/].*[\\/].*|\d{4}-\d\d-\d\d.*"
    r"|\d\d?[./-]\d\d?[./-]\d{2,4}( .*)?|(\d+ days? )?\d+:\d\d:\d\d.*",
    re.IGNORECASE,
)
# A label that no other run shares says nothing about any other run.
_MOST_ALONE = 0.75
_MOST_LEVELS, _JUDGED_ROWS = 8, 2000


def bookkeeping(table: TableFile, at: int) -> str | None:
    """Why the column is neither an input nor a response, if it is bookkeeping."""
    name, cells = fold_name(table.names[at]), table.columns[at]
    if table.has_header and at in table.unnamed and 2 * table.texts(at)[""] > len(cells):
        return "mostly blank, and without a name"
    if at >= first_forecast(table):
        return "it holds forecasts that task=suggest made"
    if _REMARKS.fullmatch(name) and not all(map(is_number, cells)):
        return "it holds remarks"
    if _numbers_runs(table, at, name):
        return NUMBERS_RUNS
    if _describes_design(table, at, name):
        return "it describes the design's patterns, blocks or types of point"
    words = words_of(table, at)
    if _VERDICT.fullmatch(name) and (words or "design" in name or set(cells) <= {"0", "1"}):
        return "it is a program's verdict on the run"
    if re.fullmatch(r"<.+>", name) or (name == "rid" and "id" in map(fold_name, table.names)):
        return "it is the program's own record"
    is_text = holds_text(table, at) and name != "y"
    return _text_bookkeeping(name, words, len(cells)) if is_text else None


def _text_bookkeeping(name: str, words: Mapping[str, int], rows: int) -> str | None:
    counts: Counter[str] = Counter()
    for word, count in words.items():
        counts[fold_name(word)] += count
    filled = counts.total()
    if _ORIGIN.fullmatch(name) or (name == "category" and any(map(_GENERATOR.fullmatch, counts))):
        return "it tells where the run came from"
    if _MESSAGES.fullmatch(name) or (2 * filled < rows and any(" " in word for word in counts)):
        return "it holds remarks"
    if len(counts) == 1 and filled == rows:
        return "the same text in every row"
    if len(counts) <= 2:
        return None
    if all(map(_PATH_OR_TIME.fullmatch, counts)):
        return "it holds folders, dates or times"
    if sum(count == 1 for count in counts.values()) > _MOST_ALONE * filled:
        return "a different text in every row, or nearly"
    return None


def _numbers_runs(table: TableFile, at: int, name: str) -> bool:
    name = name.strip("[]")
    is_named_so = table.has_header and at == 0 if at in table.unnamed else _RUN_NAME.fullmatch(name)
    cells = set(table.columns[at]) - {""} if is_named_so else set()
    if name.startswith("cycle") and cells:
        return all(cell.isdigit() for cell in cells)
    # Two values make a factor, and a fraction makes a quantity such as a refractive index.
    if not cells or len(cells) <= 2 < len(table.lines):
        return False
    # Replicates are counted from 0 or 1, while an ID of 20, 25 or 32 is a diameter.
    may_be_input = _ALSO_INPUT.fullmatch(name) or table.rough_numbers(at).min() > 1
    if may_be_input and not _tells_runs_apart(table, at, name):
        return False
    if name in ("#", "run path") or words_of(table, at):  # optiSLang counts 0.9, 0.10, 0.11
        return True
    return all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in cells)


def _tells_runs_apart(table: TableFile, at: int, name: str) -> bool:
    """A factor's levels come again in other runs. A counter's do only in a new batch."""
    cells, values = table.columns[at][:_JUDGED_ROWS], table.rough_numbers(at)
    firsts = {cell: row for row, cell in reversed(list(enumerate(cells)))}
    repeats = [(firsts[cell], row) for row, cell in enumerate(cells) if firsts[cell] != row]
    if len(repeats) <= len(cells) / 10:  # but the order of the runs leaves few gaps
        return not (name == "order" and np.ptp(values) > 2 * len(values))
    others = [column[:_JUDGED_ROWS] for k, column in enumerate(table.columns) if k != at]
    is_crossed = 2 * len(set(zip(*others[:-1], strict=True))) <= len(cells)
    is_in_turn = np.mean(np.isin(np.diff(values), (0, 1))) >= _MOST_ALONE
    if is_in_turn and len(firsts) > _MOST_LEVELS and not is_crossed:
        return True
    # Replicates of one run share its number, and its inputs too.
    shared = sum(all(column[a] == column[b] for a, b in repeats) for column in others)
    return 2 * shared >= len(others) > 1


def _describes_design(table: TableFile, at: int, name: str) -> bool:
    others = [fold_name(other) for k, other in enumerate(table.names) if k != at]
    is_design = any(_DESIGN_ORDER.fullmatch(n) or _POINT_TYPE.fullmatch(n) for n in others)
    if name.startswith("run.no."):
        return True
    if name == "pattern" or words_of(table, at):
        cells = set(table.columns[at])
        sign = r"[-+−–0-9aA]" if name == "pattern" else r"[-+−–0aA]"
        is_coded = all(re.fullmatch(rf"{sign}{{2,}}", cell) for cell in cells)
        has_signs = name == "pattern" or any(re.search("[-+−–]", cell) for cell in cells)
        if is_coded and has_signs and len(cells) > 2 and len(set(map(len, cells))) == 1:
            return True
    if _POINT_TYPE.fullmatch(name):
        return is_design or set(table.columns[at]) <= {"-1", "0", "1", "2", "3"}
    if not (_BLOCK.fullmatch(name) or name == "blocks"):
        return False
    if holds_text(table, at):
        return is_design or all(re.match("block", w, re.IGNORECASE) for w in words_of(table, at))
    # A count of blocks can be an input, but it does not go 1, 1, 2, 2 down the rows.
    values = table.rough_numbers(at)
    in_turn = values[0] in (0, 1) and np.isin(np.diff(values), (0, 1)).all()
    is_numbered = np.array_equal(np.unique(values), 1 + np.arange(len(np.unique(values))))
    return bool(is_design or (name != "blocks" and (in_turn or is_numbered)))


def is_counter(table: TableFile, at: int) -> bool:
    try:
        return counts_up(table.numbers(at))
    except InputError:  # a doubtful decimal mark matters only if the column is used
        return False


def is_ranking(table: TableFile, at: int) -> bool:
    """Whether the column holds 1 to n, or 0 to n - 1, in any order."""
    values = table.rough_numbers(at)
    if len(values) <= 3 or values.min() not in (0, 1) or np.ptp(values) != len(values) - 1:
        return False
    return all(map(str.isdigit, table.columns[at])) and len(np.unique(values)) == len(values)
