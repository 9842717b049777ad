"""task=export: a saved model's prediction as a source file."""

from dataclasses import asdict, dataclass
from pathlib import Path

from krigbench.bench.output.folder import output_folder
from krigbench.bench.plan.settings import Command
from krigbench.data.errors import listing
from krigbench.data.files import atomic_write
from krigbench.models.export import export
from krigbench.models.export.checking import TOLERANCE, Agreement
from krigbench.models.loading import load
from krigbench.report import terminal


@dataclass(frozen=True)
class ExportSettings:
    format: str
    gradient: bool = False
    outside: bool = False
    prefix: str | None = None


def run_export(command: Command) -> int:
    options = asdict(command.read("export", ExportSettings))
    language = options.pop("format")
    model = load(command.require("model", "DIR/model.npz"))
    written = export(model, language, **options)
    extras = [name for name in ("gradient", "outside") if options[name]]
    with output_folder(command, [written.file]) as folder:
        with atomic_write(folder / written.file) as file:
            file.write(written.source.encode("ascii"))
        terminal.show_lines(
            [
                ("Exported", f"the prediction of {listing(model.responses)}, without intervals"),
                ("Inputs", listing(model.names, 12)),
                ("Checked", _checked(written.agreement)),
                *_gradient_line(written.gradient_agreement),
                ("Call", _calls(Path(written.file), extras, bool(model.runs.targets))),
                ("File", f"{folder / written.file}: {len(written.source) / 1000:,.0f} kB"),
            ]
        )
    return 0


def _calls(file: Path, extras: list[str], several: bool) -> str:
    names = ["predict", *extras]
    if file.suffix == ".py":
        return f"from {file.stem} import {', '.join(names)}; predict(point)"
    if file.suffix == ".js":
        return "; ".join(f'require("./{file}").{name}(point)' for name in names)
    forms = {
        "predict": "double {}_predict({})",
        "predict_all": "void {}_predict_all({}, double *responses)",
        "gradient": "void {}_gradient({}, double *gradient)",
        "outside": "int {}_outside({})",
    }
    names[0] += "_all" * several
    calls = (forms[name].format(file.stem, "const double *point") for name in names)
    return f"{'; '.join(calls)}; link with -lm"


def _gradient_line(found: Agreement | None) -> list[tuple[str, str]]:
    if found is None:
        return []
    return [("Checked", f"the gradient, within {found.difference:.0e} of its size")]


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
