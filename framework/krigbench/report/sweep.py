"""The report of a sweep."""

from collections.abc import Sequence

from krigbench.data.errors import listing
from krigbench.plugin.blocks import Block, Heading, Table, Text
from krigbench.report import sweep_plots
from krigbench.report.comparison import cell_table, faults, leaderboard, standings, term_shares
from krigbench.report.trials import Row, Trials
from krigbench.report.wording import counted

READING = (
    "Errors and times are geometric means over replicates, and every setting counts equally. "
    "Improvement is 1 − error ÷ the error of the baseline, {baseline}, taken pair by pair on the "
    "same runs and test points. A difference is within noise when its 95% interval includes 0. "
    "The intervals hold for these settings, and do not allow for making many comparisons."
)
PLOTS = {
    "Error against n": sweep_plots.error_against_n,
    "Error densities": sweep_plots.error_densities,
    "Accuracy against time": sweep_plots.accuracy_against_time,
    "Calibration": sweep_plots.calibration,
}


def sweep_blocks(rows: Sequence[Row], baseline: str | None = None) -> list[Block]:
    """`baseline` is a method's label: by default "ok" if it took part, or else the first."""
    if not rows:
        return leaderboard(rows)
    trials = Trials(rows, baseline)
    blocks = [Text(_extent(trials)), Heading("Leaderboard"), *standings(trials)]
    if len(trials.methods) > 1 and trials.scored.any():
        blocks.append(Text(READING.format(baseline=trials.methods[trials.baseline])))
    blocks += [Heading("Failures and skips"), *(faults(trials) or [Text("There were none.")])]
    if not trials.scored.any():
        return blocks
    styles = sweep_plots.method_styles(trials)
    for title, draw in PLOTS.items():
        if plot := draw(trials, styles):
            blocks += [Heading(title), plot]
    blocks += _terms(trials, styles)
    scored = [cell for cell in range(len(trials.cells)) if trials.scored[:, cell].any()]
    return [*blocks, Heading("Each setting"), *(cell_table(trials, at, True) for at in scored)]


def _extent(trials: Trials) -> str:
    extent = (
        f"{counted(len(trials.rows), 'trial')}: {counted(len(trials.methods), 'method')} on "
        f"{counted(len(trials.cells), 'setting')}, with "
        f"{counted(int(trials.planned.max()), 'replicate')}."
    )
    most = len(sweep_plots.COLOURS)
    if trials.scored.any(axis=1).sum() > most:
        extent += f" The plots follow {most} methods: the baseline and the best of the rest."
    return extent


def _terms(trials: Trials, styles: sweep_plots.Styles) -> list[Block]:
    lines = [
        [str(cell), name, listing((f"{term} {share:.0%}" for term, share in shares.items()), 12)]
        for at, cell in enumerate(trials.cells)
        for method, name in enumerate(trials.methods)
        if (shares := term_shares(trials, method, at))
    ]
    if not lines:
        return []
    plot = sweep_plots.term_frequencies(trials, styles)
    caption = "The share of finished replicates whose trend had each term"
    table = Table(["Setting", "Method", "Terms"], lines, caption)
    return [Heading("Terms chosen"), *([plot] if plot else []), table]
