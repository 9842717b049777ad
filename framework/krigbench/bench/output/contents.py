"""What a sweep writes, and so what it may replace."""

from krigbench.bench.output import evaluations, journal, predictions, results, resuming

_OF_A_MODEL = ("report.html", "model.npz", "plots/*.png")
_TABLES = ("leaderboard", "ratios", "scores", "averages", "failures", "terms", "factors")
_PLOTS = (
    *("heat_map", "critical_difference", "performance_profile", "accuracy_against_time"),
    *("error_against_n", "error_densities", "calibration", "terms", "regret_against_budget"),
    "learning_curves",
)
# By name, since the folder may be that of a paper, with tables and figures of the user's own.
COMPARISON_FILES = (
    *(f"tables/{name}.{kind}" for name in _TABLES for kind in ("md", "tex")),
    "tables/leaderboard.csv",
    *(f"plots/{name}.{kind}" for name in _PLOTS for kind in ("png", "pdf", "svg")),
)
FILES = (
    results.NAME,
    journal.NAME,
    resuming.NAME,
    *_OF_A_MODEL,
    *(name for name in COMPARISON_FILES if not name.endswith(".png")),
    *(f"models/*/{pattern}" for pattern in _OF_A_MODEL),
    f"jobs/*/{journal.NAME}",
    f"{predictions.FOLDER}/{'[0-9a-f]' * 16}.npz",
    f"{predictions.FOLDER}/test_{'[0-9a-f]' * 16}.npz",
)
FOLDERS = (f"{evaluations.FOLDER}/", resuming.PLUGINS, resuming.OTHER_CODE)
