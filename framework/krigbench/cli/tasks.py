"""What `task=` can name."""

from typing import NamedTuple


class Task(NamedTuple):
    # As module.function in this folder, so that no task pays for another's imports.
    function: str
    example: str  # for --help
    sweeps: bool = False


TASKS = {
    "fit": Task(
        "fitting.run_fit",
        "predictor=auto problem=table problem.train=runs.csv problem.target=y",
        sweeps=True,
    ),
    "design": Task("designing.run_design", "task=design inputs=temp:20:80,load:1:5 n=20"),
    "predict": Task("predicting.run_predict", "task=predict model=DIR/model.npz points=new.csv"),
    "suggest": Task("suggesting.run_suggest", "task=suggest model=DIR/model.npz suggest.k=3"),
    "optimize": Task(
        "optimizing.run_optimize",
        'task=optimize inputs=a:0:1 goals=y:min budget=20 "simulator.command=./solve {a}"',
        sweeps=True,
    ),
    "export": Task("exporting.run_export", "task=export model=DIR/model.npz export.format=c"),
    "propagate": Task(
        "propagating.run_propagate",
        "task=propagate model=DIR/model.npz distributions=load:normal:100:10",
    ),
    "calibrate": Task(
        "calibrating.run_calibrate",
        "task=calibrate model=DIR/model.npz measured=tests.csv measured.sd=0.05",
        sweeps=True,
    ),
    "report": Task("reporting.run_report", "task=report results=DIR"),
    "study": Task("studies.run_studies", "study=sealing", sweeps=True),
    "fetch": Task("fetching.run_fetch", "task=fetch problem=published", sweeps=True),
    "list": Task("catalogue.run_list", "task=list kind=predictor"),
    "examples": Task("catalogue.run_examples", "task=examples"),
}
