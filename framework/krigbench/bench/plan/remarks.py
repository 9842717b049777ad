"""What a user should hear about a plan before its trials run."""

from collections.abc import Collection

from krigbench.bench.plan import labels
from krigbench.bench.trials.trial import Trial
from krigbench.data.errors import unknown
from krigbench.plugin import registry


def check_baseline(baseline: str | None, trials: Collection[Trial]) -> None:
    valid = dict.fromkeys(map(labels.method_label, trials))
    if len(valid) == 1:  # then designs are compared
        valid |= dict.fromkeys(labels.label("design", t.design) for t in trials if t.design)
    if baseline is not None and baseline not in valid:
        raise unknown("baseline", baseline, valid)


def notes_on(trials: Collection[Trial], given: frozenset[str]) -> list[tuple[str, str]]:
    """Each under a heading. `given` are the keys that the user set."""
    sources = dict.fromkeys(trial.source for trial in trials)
    notes = dict.fromkeys(note for source in sources for note in source.problem.notes)
    sized = any(source.problem.for_size for source in sources)
    if given & ({"design"} if sized else {"n", "design"}) and not any(t.design for t in trials):
        unused = "design does" if sized else "n and design do"
        notes[f"The problem brings its own runs, so {unused} not apply."] = None
    if "folds" in given and not any(trial.folds for trial in trials):
        notes["No trial uses folds: they are for runs without a test set."] = None
    if any(map(_ignores_noise, trials)):
        notes[
            "The design's own model is not given the methods' noise, since they all share its "
            "runs. design.predictor={name:ok,noise:estimate} gives it some."
        ] = None
    if "predictor" not in given and len(trials) > 1 and all(map(_is_default_on_a_table, trials)):
        notes["No predictor is named, so ok is used. predictor=auto is often far better."] = None
    broken = [f"{origin} failed to import: {why}" for origin, why in registry.broken.items()]
    return [*(("Data", note) for note in notes), *(("Plugin", text) for text in broken)]


def _is_default_on_a_table(trial: Trial) -> bool:
    """A single run's verdict says the same."""
    return trial.predictor["name"] == "ok" and trial.source.spec["name"] == "table"


def _ignores_noise(trial: Trial) -> bool:
    if not (trial.design and trial.predictor.get("noise")) or "predictor" in trial.design:
        return False
    return "predictor" in registry.find("design", trial.design["name"]).options
