"""task=export: a saved model's prediction as a source file."""

from dataclasses import dataclass

from krigbench.bench.output.folder import output_folder
from krigbench.bench.plan.settings import Command
from krigbench.data.errors import listing
from krigbench.data.files import atomic_write
from krigbench.models.export import export
from krigbench.models.export.checking import TOLERANCE, Agreement
from krigbench.models.loading import load
from krigbench.report import terminal

_CALLS = {
    "python": "from model import predict; predict(point)",
    "c": "double model_predict(const double *point); link with -lm",
    "javascript": 'require("./model.js").predict(point)',
}


@dataclass(frozen=True)
class ExportSettings:
    format: str


def run_export(command: Command) -> int:
    language = command.read("export", ExportSettings).format
    model = load(command.require("model", "DIR/model.npz"))
    written = export(model, language)
    with output_folder(command, [written.file]) as folder:
        with atomic_write(folder / written.file) as file:
            file.write(written.source.encode("ascii"))
        call = _CALLS[language]
        if language == "c" and model.runs.targets:
            call = "void model_predict_all(const double *point, double *responses); link with -lm"
        terminal.show_lines(
            [
                ("Exported", f"the prediction of {listing(model.responses)}, without intervals"),
                ("Inputs", listing(model.names, 12)),
                ("Checked", _checked(written.agreement)),
                ("Call", call),
                ("File", f"{folder / written.file}: {len(written.source) / 1000:,.0f} kB"),
            ]
        )
    return 0


def _checked(found: Agreement) -> str:
    text = (
        f"within {found.difference:.0e} of the response's standard deviation, at {found.points} "
        "points inside and outside the runs"
    )
    if found.difference > TOLERANCE:
        text += (
            f". The fit is so nearly singular that rounding moves the model's own prediction by "
            f"{found.rounding:.0e}; kernel=matern52 has less of that"
        )
    return text
