"""A user's finished runs, from a text table, a workbook or a Parquet file."""

from krigbench import Problem, register
from krigbench.plugin import Names, read_runs


@register("problem", "table")
def table(
    *,
    train: str,
    target: Names = None,
    curve: Names = None,
    inputs: Names = None,
    ignore: Names = None,
    labels: Names = None,
    log: Names = None,
    integers: Names = None,
    status: Names = None,
    test: str | None = None,
    noise: str | None = None,
    fidelity: str | None = None,
    gradients: Names = None,
    subsample: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
) -> list[Problem]:
    """Your own runs, from a text, spreadsheet or Parquet file: one problem for each target."""
    roles = {"target": target, "inputs": inputs, "ignore": ignore, "noise": noise, "status": status}
    kinds = {"labels": labels, "log": log, "integers": integers}
    return read_runs(
        train,
        test,
        roles | kinds | {"fidelity": fidelity, "gradients": gradients} | {"curve": curve},
        subsample,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        sheet=sheet,
    )
