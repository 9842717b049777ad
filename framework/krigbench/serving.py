"""The loader behind `mlflow.pyfunc.load_model`. Logged models name this module: it cannot move."""

from collections.abc import Mapping

import numpy as np

from krigbench.data.arrays import Array, Points
from krigbench.models.loading import load
from krigbench.models.model import Model


class _Served:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Points) -> Array:
        # The scoring server passes on `{"inputs": [{"a": 1}, …]}` as such a list.
        rows = model_input if isinstance(model_input, list) else []
        if rows and all(isinstance(row, Mapping) for row in rows):
            space = self.model.runs.space
            return self.model.predict(np.vstack([space.encode(row) for row in rows]))
        return self.model.predict(model_input)

    def get_raw_model(self) -> Model:
        return self.model


def _load_pyfunc(path: str) -> _Served:
    return _Served(load(path))
