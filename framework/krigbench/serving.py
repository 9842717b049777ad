"""The loader behind `mlflow.pyfunc.load_model`. Logged models name this module: it cannot move."""

from krigbench.data.arrays import Array, Points
from krigbench.models.model import Model
from krigbench.models.storage import load


class _Served:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Points) -> Array:
        return self.model.predict(model_input)

    def get_raw_model(self) -> Model:
        return self.model


def _load_pyfunc(path: str) -> _Served:
    return _Served(load(path))
