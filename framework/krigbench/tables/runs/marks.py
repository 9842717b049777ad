"""A program's own marks of which columns are inputs and which are responses."""

import re
from typing import NamedTuple

from krigbench.data.arrays import fold_name
from krigbench.tables.table import TableFile

_DAKOTA = r"(response_fn|obj_fn|nln_(in)?eq_con|least_sq_term)(_\d+)?"
_OUTPUT = r"(out:|(outputs?|responses?|objectives?|metrics)[:./]).+"
# A name that gives the program away, its inputs' names and its responses'; "" if it marks none.
_PROGRAMS = (
    (r"values?(_.+)?", r"params_.+", r"values?(_.+)?"),  # Optuna
    (r"mean_test_.+", r"param_.+", r"mean_test_.+"),  # scikit-learn
    (_OUTPUT, r"(in:|(inputs?|param(eter)?s?)[:./]).+", _OUTPUT),  # MLflow, Design Explorer
    (r"time_step", r"flow-time", r"(?!time_step$|flow-time$|delta-time$|iters-per).+"),  # Fluent
    (r"trial_id", r"config/.+", ""),  # Ray Tune
    (r"generation_(method|node)", "", r"result|objective"),  # Ax, which writes the responses first
    (_DAKOTA, "", _DAKOTA),
)


class Marks(NamedTuple):
    inputs: list[int]
    responses: list[int]
    is_complete: bool = False  # whether a column without a mark is surely no input


def marks_of(table: TableFile) -> Marks | None:
    names = [fold_name(name).replace(" ", "_") for name in table.names]
    if table.roles:
        inputs = [at for at, is_input in table.roles.items() if is_input]
        return Marks(inputs, [at for at in table.roles if at not in inputs])
    if "[run_number]" in names and "[step]" in names:  # NetLogo
        first, step = names.index("[run_number]"), names.index("[step]")
        if step > first + 1:
            return Marks(list(range(first + 1, step)), list(range(step + 1, len(names))), True)
    for patterns in _PROGRAMS:
        sign, inputs, responses = (
            [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]
            for pattern in patterns
        )
        if sign and (inputs or not patterns[1]):
            return Marks(inputs, responses, bool(inputs))
    return None
