"""What a comparison allows one to conclude, in words."""

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import ALPHA, FEWEST_PROBLEMS, by_cell
from krigbench.bench.comparison.frames import NO_METHODS, cell_name
from krigbench.bench.comparison.learning import FURTHEST
from krigbench.bench.comparison.metrics import known_metrics
from krigbench.bench.comparison.standings import FEWEST_FOR_A_MEDIAN, Comparison
from krigbench.data.errors import listing

WIDEST_RATIO = 1000  # beyond this, the digits of a ratio tell a reader nothing
_MOST_DECIDERS = 3


def ratio_text(ratio: float) -> str:
    if np.isnan(ratio):
        return ""
    if not 1 / WIDEST_RATIO <= ratio <= WIDEST_RATIO:
        return f">{WIDEST_RATIO}" if ratio > 1 else f"<{1 / WIDEST_RATIO:g}"
    if 0.0005 <= abs(ratio - 1) < 0.005:  # so that a small win does not read as a tie
        return f"{ratio:.3f}"
    return f"{ratio:.2f}" if 0.1 <= ratio < 9.995 else f"{float(f'{ratio:.2g}'):g}"


def interval_text(lower: float, upper: float) -> str:
    ends = dict.fromkeys(map(ratio_text, (lower, upper)))
    return " to ".join(ends)


def conclusion(comparison: Comparison) -> list[str]:
    """The leader and its verdict in one sentence, then its lead over the next."""
    table, baseline = comparison.standings, comparison.baseline
    if not comparison.scored.any(axis=None):
        return [f"No trial gave a value of {comparison.title} to rank by."]
    ranked = table.index[table["mean_rank"].notna()]
    if len(ranked) < 2:
        return ["No two methods have a score on the same data."] * (len(table) > 1)
    first, second = ranked[:2]
    tied = np.isclose(*table.loc[[first, second], "mean_rank"])
    lead = f"{first} {'shares the' if tied else 'has the'} best mean rank by {comparison.title}"
    if (scored := comparison.values[first].count()) < comparison.values.count().max():
        lead += f" (on {scored:,} of {comparison.entered.any(axis=1).sum():,} trials)"
    if first == baseline:
        return [f"{lead}; the next, {second}, {_judged(comparison, table.loc[second], first)}."]
    sentences = [f"{lead}, and {_judged(comparison, table.loc[first], baseline)}."]
    if second != baseline:
        # The data chose this pair, so it is corrected as one of all pairs.
        pairs = len(ranked) * (len(ranked) - 1) / 2
        line = comparison.against(second, ALPHA / pairs).loc[first]
        sentences.append(f"Against the next in rank, {first} {_judged(comparison, line, second)}.")
    return sentences


def caveats(comparison: Comparison) -> list[str]:
    """What the averages leave out, or flatter."""
    if not comparison.scored.any(axis=None):
        return []
    notes = (*_deciders(comparison), *_gaps(comparison), *_noise(comparison), *_scale(comparison))
    return [*notes, *_learning(comparison), *_provenance(comparison)]


def foreign_times(comparison: Comparison) -> list[str]:
    """The methods with a time from another machine than that of the last trial."""
    trials, machines = comparison.trials, comparison.machines
    if machines.nunique() < 2:
        return []
    return list(trials.loc[machines.index[machines != machines.iloc[-1]], "method"].unique())


def _judged(comparison: Comparison, line: pd.Series, other: str) -> str:
    if np.isnan(line["effect"]):
        return f"never has a score on the same data as {other}"
    verdict = {
        "better": f"is better than {other}",
        "worse": f"is worse than {other}",
        "mixed": f"has mixed results against {other}",
        "within noise": f"is within noise of {other}",
        "cannot tell": f"cannot yet be told from {other}",
    }[line["verdict"]]
    facts = []
    if (settings := len(comparison.scored)) > 1:
        facts.append(f"it wins {line['wins']} and loses {line['losses']} of {settings:,} settings")
    if comparison.has_ratios:
        ratio, plain = ratio_text(line["ratio"]), comparison.better == "lower"
        size = f"{ratio} times the {comparison.title}" if plain else f"a ratio of {ratio}"
        if settings >= FEWEST_FOR_A_MEDIAN:
            size += f" ({ratio_text(line['median_ratio'])} in the median setting)"
        facts.append(f"with {size}" if facts else f"it has {size}")
    return f"{verdict}: {', '.join(facts)}" if facts else verdict


def _deciders(comparison: Comparison) -> list[str]:
    decided, notes = comparison.deciders, []
    for method, line in decided.iloc[:_MOST_DECIDERS].iterrows():
        note = f"One {line['kind']}, “{line['name']}”, decides the mean of {method}"
        if comparison.has_ratios:
            ratio = ratio_text(comparison.standings.loc[method, "ratio"])
            without = ratio_text(comparison.as_ratio(decided["without"])[method])
            note += f": without it, the ratio of {ratio} becomes {without}"
        notes.append(note + ".")
    if rest := [f"{m} (“{name}”)" for m, name in decided["name"].iloc[_MOST_DECIDERS:].items()]:
        notes.append(f"One setting or problem also decides the mean of {listing(rest)}.")
    return notes


def _learning(comparison: Comparison) -> list[str]:
    if not comparison.curves or len(comparison.methods) < 2:
        return []
    needed, notes = comparison.curves.runs_needed, []
    if guessed := list(needed.index[needed["extrapolated"]]):
        notes.append(
            f"The runs needed are extrapolated, by up to a factor of {FURTHEST} in n, for "
            f"{listing(guessed)}. Sweep over a wider range of n."
        )
    if bounded := list(needed.index[needed["bound"].notna()]):
        notes.append(
            f"The runs needed lie too far beyond the sizes tried for {listing(bounded)}, so there "
            "is only a bound."
        )
    return notes


def _gaps(comparison: Comparison) -> list[str]:
    entered, notes = comparison.entered, []
    if without := len(comparison.labelled) - len(comparison.given):
        notes.append(f"Trials left out, since they have no {comparison.factor}: {without:,}.")
    if comparison.blank:
        notes.append(
            f"Not ranked, for want of any {comparison.title}: {listing(comparison.blank)}."
        )
    if lacking := _counts((entered & comparison.values.isna()).sum()):
        notes.append(
            f"Trials without a score: {lacking}. Each ranks last on its data, and a method loses "
            "a setting in which it has more of them. Ratios leave them out."
        )
    cases = entered.any(axis=1).sum()
    if absent := _counts((cases - entered.sum())[entered.any()]):
        notes.append(
            f"Trials that were not run, of {cases:,} for each method: {absent}. Two methods are "
            "compared only on the data that both were run on."
        )
    if empty := list(comparison.scored.index[~comparison.scored.any(axis=1)]):
        notes.append(f"Left out, since no method has a score there: {_named(empty)}.")
    return notes


def _noise(comparison: Comparison) -> list[str]:
    table, notes = comparison.standings.drop(comparison.baseline), []
    paired = table[table["effect"].notna()]
    distinct = by_cell(comparison.distinct(comparison.values)).count()
    if len(copied := distinct.index[(distinct < comparison.scored).any(axis=1)]):
        notes.append(
            f"Replicates that share a training set count as one, in {_named(list(copied))}."
            + " A random design, such as design=lhs, makes them differ."
            * bool(comparison.trials.get("design", pd.Series()).notna().any())
        )
    if paired["margin"].isna().any():
        notes.append(
            "One replicate cannot tell a difference from noise. Add replicates=10."
            if comparison.scored.max(axis=None) < 2
            else "Replicates that fail or repeat one result cannot tell a difference from noise. "
            f"Compare on {FEWEST_PROBLEMS} problems or more."
        )
    if (paired["margin"].notna() & ~paired["replicated"]).any():
        notes.append("Where replicates do not vary, intervals rest on the spread between problems.")
    unsure = (paired["verdict"] == "within noise") & (paired["margin"] > 0) & paired["replicated"]
    if unsure.any() and (most := distinct.max(axis=None)) < 5:
        notes.append(f"With {most} replicates, even a large gap can be within noise. Add more.")
    scored_on = comparison.trials.get("scored_on", pd.Series()).dropna().unique()
    if any(str(text).endswith("-fold") for text in scored_on):
        notes.append(
            "K-fold replicates split the same runs anew, so their intervals cover the choice of "
            "folds, not that of the runs."
        )
    return notes


def _scale(comparison: Comparison) -> list[str]:
    name, better, notes = comparison.title, comparison.better, []
    if comparison.crossed:
        notes.append(
            f"Without a test set ({_named(comparison.crossed)}), the ranking uses CVPE. It is "
            "optimistic, most of all for methods that select terms."
        )
    if comparison.by not in known_metrics():
        notes.append(
            f"No registered metric is named {name}, so lower counts as better. If it is not, "
            "load the plugin that registers it."
        )
    if not comparison.has_ratios:
        notes.append(
            f"{name} takes both signs, so it has no ratios. The verdicts use its differences, in "
            "units of each setting's spread."
        )
    elif better == "higher":
        notes.append(f"Higher {name} is better. Ratios are turned so that below 1 is better.")
    elif better != "lower":
        notes.append(f"Ratios compare the distances of {name} from {better:g}.")
    return notes


def _provenance(comparison: Comparison) -> list[str]:
    notes = []
    if foreign_times(comparison):
        notes.append(
            "Times marked † are from another machine, or one that is not recorded, and cannot be "
            "compared with the rest."
        )
    data = comparison.given.get("data")
    if (
        data is not None
        and (unchecked := (data.isna() & comparison.given["status"].eq("ok")).sum()) > 0
    ):
        notes.append(
            f"Trials that do not record their data, and are matched by name alone: {unchecked:,}."
        )
    if again := len(comparison.given) - len(comparison.trials):
        notes.append(f"Rows left out, because the same trial was run again: {again:,}.")
    if comparison.altered:
        notes.append(
            f"Trials that gave another {comparison.title} when run again: {comparison.altered:,}. "
            "The later score counts. Code or a library may have changed between the runs."
        )
    for label, versions in comparison.versions.items():
        pooled = label.split()[0] in NO_METHODS
        notes.append(
            f"The results hold {versions.max()} versions of the {label}, "
            + ("which are pooled." if pooled else "which are numbered in the order of the rows.")
        )
    return notes


def _counts(counts: pd.Series) -> str:
    return listing(f"{method} ({count:,})" for method, count in counts[counts > 0].items())


def _named(cells: list[tuple[str, float]]) -> str:
    return listing((f"“{cell_name(cell)}”" for cell in cells), 3)
