"""A column that says whether each run succeeded."""

import re
from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array, Mask, fold_name
from krigbench.data.errors import InputError, listing
from krigbench.tables.numerals import is_number
from krigbench.tables.runs.labels import words_of
from krigbench.tables.table import TableFile

_OF = r"((run|job|sim(ulation)?|solver?|design|trial|case|eval(uation)?|exit|is|has)[-_. ]?)?"
_STATUS_NAME = re.compile(rf"(.*[-_. ])?status|{_OF}(status|state|outcome|convergence)")
_YES_IS_GOOD = re.compile(rf"{_OF}(converged|succe(ss|ssful|eded)|completed?|finished|valid|ok)\??")
_YES_IS_BAD = re.compile(rf"{_OF}(fail(ed|ure)?|crash(ed)?|diverged|aborted)\??")
_EXIT_CODE = re.compile(r"(exit|return|error)[-_. ]?code|exit[-_. ]?status|rc")
_FAILED = re.compile(
    r".*(fail|error|crash|diverg|abort|cancel|kill|time[-_ ]?out|timed[-_ ]out|invalid|incomplete"
    r"|unsuccess|abandon|pruned|exception|out[-_ ]of[-_ ]memory|fehl|abnormal"
    r"|(not?|non|un)[-_ ]?(converg|succe|ok\b|complete|finish|solved|valid)).*|nok|ko|oom|err"
)
_WAITING = re.compile(
    r"pending|running|queued|waiting|submitted|idle|planned|skipped|out[-_ ]of[-_ ]date"
    r"|not[-_ ](yet )?(run|started|evaluated)"
)
_SUCCEEDED = re.compile(
    r"(ok(ay)?|succe(ss|ssful|eded)|done|completed?|converged|finished|solved|evaluated"
    r"|up[-_ ]to[-_ ]date|normal termination|erfolgreich)\b.*"
)
# Under another name, these may be a factor's levels or a check of the result.
_SUCCEEDED_IF_NAMED = re.compile(r"(in)?feasible|valid|pass(ed)?|good|normal|warning|no errors?")
_YES, _NO = (
    ("true", "yes", "y", "1", "1.0", "wahr", "ja"),
    ("false", "no", "n", "0", "0.0", "falsch", "nein"),
)
_CODES = [float(code) for k in range(39) for code in (10**k, 10 ** (k + 1) - 1)]
_MOST_RESPONSES = 50  # more are a curve


@dataclass(frozen=True, eq=False)
class Status:
    unusable: Mask  # the rows whose response is not to be believed
    waiting: Mask  # those among them that were never run
    words: list[str]  # what the column says in those rows


def is_status(table: TableFile, at: int) -> bool:
    name = fold_name(table.names[at]).strip("<>")
    patterns = (_STATUS_NAME, _YES_IS_GOOD, _YES_IS_BAD, _EXIT_CODE)
    if not (any(pattern.fullmatch(name) for pattern in patterns) or words_of(table, at)):
        return False
    return _verdicts(table, at) is not None


def may_be_status(table: TableFile, at: int) -> bool:
    """By its name, though only the responses can show what its codes mean."""
    return bool(re.fullmatch(r"(.*[-_. ])?status", fold_name(table.names[at])))


def read_status(table: TableFile, at: int, y: Array) -> Status | None:
    """None if neither the column's words nor the responses show which runs failed."""
    verdicts = _verdicts(table, at, named=True)
    cells = np.array(list(table.columns[at]), dtype=object)
    has_result = set(cells[np.isfinite(y) & (y != 0)])
    if verdicts is None:
        if len(has_result) != 1:
            return None
        verdicts = dict.fromkeys(set(cells), "unknown")
    # A word of unknown meaning is a failure if no run that bears it has a result.
    bad = {
        cell
        for cell, verdict in verdicts.items()
        if verdict in ("failed", "waiting") or (verdict == "unknown" and cell not in has_result)
    }
    waiting = {cell for cell in bad if verdicts[cell] == "waiting"}
    unusable, never_run = (np.array([cell in some for cell in cells]) for some in (bad, waiting))
    return Status(unusable, never_run, sorted(bad))


def stand_ins(table: TableFile, responses: list[int]) -> Mask:
    """The rows in which a program wrote a code such as -1, 9999 or 1e30 for every response."""
    none = np.zeros(len(table.lines), bool)
    if not 1 < len(responses) <= _MOST_RESPONSES:
        return none
    Y, coded = np.column_stack([table.rough_numbers(at) for at in responses]), ~none
    for y in Y.T:
        coded &= np.isin(np.abs(y), _CODES)
    rest = Y[~coded & np.isfinite(Y).all(axis=1)]
    if len(codes := np.unique(Y[coded], axis=0)) != 1 or len(rest) < 3:
        return none
    # A response may also level off at a round value, but then other runs come near it.
    (code,), low, high = codes, rest.min(axis=0), rest.max(axis=0)
    is_apart = ((code < 0) & (low > 0)) | (np.abs(code) > 10 * np.maximum(high, -low))
    return coded if is_apart.any() else none


def unreadable_status(table: TableFile, at: int) -> InputError:
    return InputError(
        f"{table.path}: cannot tell which of {listing(map(repr, sorted(set(table.columns[at]))))} "
        f"in {table.names[at]!r} mean that a run failed. Write ok and failed there, or blank the "
        "responses of failed runs and name the column in problem.ignore."
    )


def _verdicts(table: TableFile, at: int, named: bool = False) -> dict[str, str] | None:
    """For each cell: succeeded, failed, waiting or unknown. None if the column is no status."""
    name = fold_name(table.names[at]).strip("<>")
    cells = {cell: fold_name(cell) for cell in set(table.columns[at])}
    said = set(cells.values()) - {""}
    if not said:
        return None
    if _EXIT_CODE.fullmatch(name) and all(re.fullmatch(r"-?\d+(\.0)?", word) for word in said):
        bad = {word for word in said if float(word)}
        return _two_way(cells, bad) if bad != said else None
    if said <= {*_YES, *_NO}:
        # A column "error" of numbers is a response.
        if _YES_IS_BAD.fullmatch(name) or (name == "error" and not any(map(is_number, said))):
            return _two_way(cells, set(_YES))
        is_plain = may_be_status(table, at) and not any(map(is_number, said))
        return _two_way(cells, set(_NO)) if is_plain or _YES_IS_GOOD.fullmatch(name) else None
    named = named or bool(_STATUS_NAME.fullmatch(name))
    verdicts = {cell: _verdict(word, named) for cell, word in cells.items()}
    kinds = {verdict for cell, verdict in verdicts.items() if cell}
    if named:
        is_known = "succeeded" in kinds or (may_be_status(table, at) and kinds != {"unknown"})
        return verdicts if is_known else None
    is_marked = kinds == {"failed"} and "" in cells and all(len(word) < 10 for word in said)
    is_plain = "succeeded" in kinds and "unknown" not in kinds
    return (
        verdicts
        if is_plain or (is_marked and not np.isfinite(table.rough_numbers(at)).any())
        else None
    )


def _two_way(cells: dict[str, str], bad: set[str]) -> dict[str, str]:
    return {
        cell: "failed" if word in bad else "succeeded" if word else "unknown"
        for cell, word in cells.items()
    }


def _verdict(word: str, named: bool) -> str:
    if named and _SUCCEEDED_IF_NAMED.fullmatch(word):
        return "succeeded"
    if _WAITING.fullmatch(word):
        return "waiting"
    if _FAILED.fullmatch(re.sub(r"(no|without|0) errors?", "", word)):
        return "failed"
    return "succeeded" if _SUCCEEDED.fullmatch(word) else "unknown"
