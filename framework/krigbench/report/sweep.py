"""The report of a sweep, and its short form for a terminal."""

from krigbench.bench.comparison.sentences import caveats, conclusion
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.comparison.tables import leaderboard
from krigbench.plugin.blocks import Block, Heading, Plot, Text
from krigbench.report import sweep_tables as tables
from krigbench.report.figures import COLOURS
from krigbench.report.wording import counted

TERMINAL_SETTINGS = 16
TERMINAL_FAULTS = 5
MOST_SETTING_LINES = 2000

READING = (
    "Methods are ranked on the same runs and test points, and every setting counts equally. Wins "
    "and losses count settings against the baseline, {baseline}. The ratio is the geometric mean "
    "of a method's error ÷ the baseline's, so 0.5 is half the error; s.e. is its standard error. "
    "The intervals allow for comparing several methods, and hold for these settings. The verdict "
    "is mixed when ranks, wins and the ratio disagree by more than noise explains."
)
NEEDED = (
    " The runs needed are those with which a method reaches the baseline's error, ÷ the baseline's "
    "runs."
)


def terminal_blocks(comparison: Comparison) -> list[Block]:
    blocks: list[Block] = []
    if comparison.scored.any(axis=None):
        several = len(comparison.scored) > 1
        blocks += [tables.winners(comparison, TERMINAL_SETTINGS)] if several else []
        ranked = len(comparison.methods) > 1 or not several
        blocks += [leaderboard(comparison, brief=True)] if ranked else []
    blocks += [*map(Text, (*conclusion(comparison), *caveats(comparison)))]
    return [*blocks, *tables.faults(comparison, TERMINAL_FAULTS)]


def sweep_blocks(comparison: Comparison) -> list[Block]:
    # Matplotlib is loaded only now, after what can be printed without it.
    from krigbench.report import ranking_plots, regret_plot, sweep_plots

    said = conclusion(comparison)
    blocks: list[Block] = [Text(said[0], lead=True)] if said else []
    faults: list[Block] = [Heading("Failures and skips")]
    faults += tables.faults(comparison) or [Text("None.")]
    if not comparison.scored.any(axis=None):
        return [*blocks, Text(_extent(comparison)), *faults]
    if compared := len(comparison.methods) > 1:
        heat_map = tables.heat_map(comparison)
        blocks += [heat_map, ranking_plots.heat_map_plot(heat_map)]
    blocks += [Heading("Leaderboard"), Text(_extent(comparison)), leaderboard(comparison)]
    blocks += [Text(text) for text in (*said[1:], *caveats(comparison))]
    reading = READING.format(baseline=comparison.baseline) + NEEDED * bool(comparison.curves)
    blocks += [Text(reading)] * compared
    if shares := tables.factor_table(comparison):
        blocks += [Heading("Which factor matters"), shares]
    styles, trends = ranking_plots.method_styles(comparison), tables.trends(comparison)
    plots: dict[str, Plot | None] = {
        "Regret against budget": regret_plot.regret_against_budget(comparison, styles),
        "Critical differences": ranking_plots.critical_differences(comparison, styles),
        "Performance profile": ranking_plots.performance_profile(comparison, styles),
        "Time and error": ranking_plots.pareto_front(comparison, styles),
        "Learning curves": sweep_plots.learning_curves(comparison, styles),
        "Error against n": sweep_plots.error_against_n(comparison, styles),
        "Error densities": sweep_plots.error_densities(comparison, styles),
        "Calibration": sweep_plots.calibration(comparison, styles),
    }
    blocks += [block for title, plot in plots.items() if plot for block in (Heading(title), plot)]
    blocks += [Heading("Scores"), tables.other_scores(comparison)]
    blocks += [tables.values_by_setting(comparison), *faults]
    if trends:
        plot = sweep_plots.term_frequencies(trends, styles)
        blocks += [Heading("Terms chosen"), *([plot] if plot else []), tables.terms_table(trends)]
    return blocks + _each_setting(comparison)


def _each_setting(comparison: Comparison) -> list[Block]:
    most = max(1, MOST_SETTING_LINES // len(comparison.methods))
    note = "Errors and times are geometric means over the replicates, unless one of them is 0."
    if len(comparison.methods) > 1:
        note += " These intervals do not allow for looking at many settings."
    if len(comparison.scored) > most:
        note += f" The first {most:,} of {len(comparison.scored):,} settings are shown."
    return [Heading("Each setting"), Text(note), *tables.setting_tables(comparison, most)]


def _extent(comparison: Comparison) -> str:
    replicates = comparison.trials.groupby(["method", "setting", "n"]).size().max()
    extent = (
        f"{counted(len(comparison.trials), 'trial')}: {counted(len(comparison.methods), 'method')} "
        f"on {counted(len(comparison.scored), 'setting')}, with {counted(replicates, 'replicate')}."
    )
    if comparison.factor:
        extent += f" The methods are the values of {comparison.factor}."
    if comparison.scored.any().sum() > len(COLOURS):
        extent += f" The plots follow {len(COLOURS)}: the baseline, the newest and the best."
    return extent
