"""A model file as MLflow models. `mlflow.pyfunc.save_model` would take seconds for each.

MLflow enforces a signature before the model sees its input, and one with named columns refuses
arrays and whole numbers. So there are two: `model` takes whatever `Model.predict` takes and
declares its output, and `strict_model` declares its inputs too.
"""

import json
import shutil
from contextlib import suppress
from importlib.metadata import distribution, packages_distributions, version
from pathlib import Path
from platform import python_version

import numpy as np
import yaml
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, Schema, TensorSpec

from krigbench.bench.tracking.entries import Interface
from krigbench.data.errors import InputError

_PINNED = ("mlflow", "numpy", "scipy", "pandas", "scikit-learn")
_FLAVOUR = {"loader_module": "krigbench.serving", "data": "model.npz"}
_ENVIRONMENTS = {"conda": "conda.yaml", "virtualenv": "python_env.yaml"}
_EXAMPLE = {"artifact_path": "input_example.json", "type": "dataframe", "pandas_orient": "split"}


def write_models(model_file: Path, interface: Interface | None, folder: Path) -> None:
    if interface is None:  # fitted by an earlier command, or by a launcher's job
        from krigbench.models.loading import load

        with suppress(InputError):  # a user's plugin is unknown to this process
            interface = Interface.of(load(model_file))
    if interface is None:
        _write(model_file, folder / "model", None, None)
        return
    inputs = Schema([ColSpec(**column) for column in interface.columns])
    outputs = Schema([TensorSpec(np.dtype(float), (-1, *interface.shape))])
    _write(model_file, folder / "model", interface, ModelSignature(None, outputs))
    _write(model_file, folder / "strict_model", interface, ModelSignature(inputs, outputs))


def _write(
    model_file: Path, folder: Path, interface: Interface | None, signature: ModelSignature | None
) -> None:
    folder.mkdir()
    shutil.copyfile(model_file, folder / "model.npz")
    requirements, python = _requirements(interface.requires if interface else ()), python_version()
    conda = ["python=" + python, "pip", {"pip": requirements}]
    virtual = {"python": python, "build_dependencies": ["pip"]}
    texts = {
        "requirements.txt": "\n".join(requirements) + "\n",
        "conda.yaml": yaml.safe_dump({"channels": ["conda-forge"], "dependencies": conda}),
        "python_env.yaml": yaml.safe_dump(virtual | {"dependencies": ["-r requirements.txt"]}),
    }
    if interface:
        rows = list(zip(*interface.example.values(), strict=True))
        texts[_EXAMPLE["artifact_path"]] = json.dumps(
            {"columns": [*interface.example], "data": rows}
        )
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    model = Model(signature=signature, saved_input_example_info=_EXAMPLE if interface else None)
    model.add_flavor("python_function", python_version=python, env=_ENVIRONMENTS, **_FLAVOUR)
    model.save(folder / "MLmodel")


def _requirements(modules: tuple[str, ...]) -> list[str]:
    owners = packages_distributions() if modules else {}
    names = dict.fromkeys([*_PINNED, *(name for each in modules for name in owners.get(each, ()))])
    return [_ourselves(), *(f"{name}=={version(name).partition('+')[0]}" for name in names)]


def _ourselves() -> str:
    """From where it was installed. An index may hold a stranger's package of the same name."""
    installed = distribution("krigbench")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if not origin:
        return f"krigbench=={installed.version}"
    if vcs := origin.get("vcs_info"):
        return f"krigbench @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    return f"krigbench @ {origin['url']}"
