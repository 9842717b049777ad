"""The loader behind `mlflow.pyfunc.load_model`. Logged models name this module: it cannot move."""

from typing import Any

import numpy as np

from krigbench.arrays import Array, column_names, fold_name, match_columns
from krigbench.model import Model
from krigbench.storage import load


class _Served:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Any) -> Array:
        """The mean at each point. A two-level text column may hold its words, or 0 and 1."""
        given = column_names(model_input)
        if given and self.model._runs.levels:
            model_input = model_input.copy()
            for name, words in self.model._runs.levels.items():
                column = model_input.columns[match_columns([name], given)[0]]
                codes = {fold_name(word): code for code, word in enumerate(words)}
                cells = [codes.get(fold_name(cell), cell) for cell in model_input[column]]
                model_input[column] = np.array(cells, dtype=object)
        return self.model.predict(model_input)

    def get_raw_model(self) -> Model:
        return self.model


def _load_pyfunc(path: str) -> _Served:
    return _Served(load(path))
