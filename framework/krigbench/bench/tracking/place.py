"""Where runs are logged, and how a person gets there."""

import os
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from krigbench.data import shell

_LOCAL_UI = "http://127.0.0.1:5000"  # where `mlflow ui` listens


@dataclass(frozen=True)
class Place:
    experiment: str
    uri: str

    @classmethod
    def of(cls, experiment: str) -> "Place":
        return cls(experiment, os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db")

    @property
    def database(self) -> Path | None:
        path = self.uri.removeprefix("sqlite:///")
        if path == self.uri or "?" in path:
            return None
        if "%" in path:  # only some versions decode it
            from sqlalchemy import make_url

            path = str(make_url(self.uri).database)
        return Path(path).resolve()

    @property
    def is_sql(self) -> bool:
        return self.uri.startswith(("sqlite", "postgresql", "mysql", "mssql"))

    def directions(self, page: str) -> list[tuple[str, str]]:
        """To a page of MLflow's UI. They never show a password that the URI may hold."""
        parts = urlsplit(self.uri)
        if parts.scheme in ("http", "https"):
            server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
            return [("MLflow", f"{server}/#{page}")]
        if self.uri.startswith("databricks"):
            return [("MLflow", f"experiment {self.experiment!r} in your workspace")]
        store = shell.joined([self.uri]) if self.database else shell.variable("MLFLOW_TRACKING_URI")
        return [
            ("MLflow", f"{_program()} ui --backend-store-uri {store}"),
            ("Then open", f"{_LOCAL_UI}/#{page}"),
        ]


def _program() -> str:
    """That of this environment, which need not be on the PATH."""
    beside = os.path.dirname(sys.executable), sysconfig.get_path("scripts")
    own = shutil.which("mlflow", path=os.pathsep.join(beside))
    if own is None or own == shutil.which("mlflow"):
        return "mlflow"
    return shell.joined([os.path.relpath(own) if Path(own).is_relative_to(Path.cwd()) else own])
