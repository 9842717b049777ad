"""Wrong runs: a slipped decimal, a 0, or a code such as −999 where a simulation crashed.

One run on a narrow peak is as surprising as a wrong one, so surprise alone never convicts. The
value must also look like a known mistake, and a model that may bend to it must fail to.
"""

from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array, Indices, Mask
from krigbench.data.runs import Runs
from krigbench.gp.process import Process
from krigbench.models.screening.failures import CRASH, is_code
from krigbench.models.screening.pilot import PILOT_RUNS, pilot

LEAST_RUNS = 8
_MOST_SUSPECTS, _MOST_ROUNDS = 4, 4
# In standard deviations of the prediction from the other runs.
_PLAUSIBLE, _SUSPECT, _MENDED, _ASTONISHING = 3.0, 4.0, 6.0, 12.0
_MATERIAL = 0.3  # of the response's typical deviation: a smaller miss harms nothing
_SHARP = 0.3  # a vaguer prediction, relative to its size, fits some power of ten by chance
_SHARPER = 0.02  # the same, for an extreme that something else bears out
_NEAR_FAILURE = 5  # a failed run among so many nearest runs
_FAR = 10.0  # typical deviations of the response from its median
_LEAST_EVIDENCE = 12.0  # twice the log of the odds, about 400 to 1
SLIPS = np.r_[10.0 ** np.array([-6, -3, -2, -1, 1, 2, 3, 6]), -1]


class Finding(NamedTuple):
    run: int
    expected: float  # from the other runs
    mistake: str | None  # what it looks like; None if it may as well be a narrow peak


def find_wrong_runs(runs: Runs, leave_one_out: tuple[Array, Array]) -> list[Finding]:
    """Nothing is fitted unless a model's leave-one-out errors, or y itself, single out a run."""
    findings: dict[int, Finding] = {}
    left = np.arange(len(runs.y))
    suspects = tried = _suspects(runs.y, *leave_one_out)
    for attempt in range(_MOST_ROUNDS):
        others = np.setdiff1d(left, suspects)
        if not len(suspects) or len(others) < LEAST_RUNS or np.ptp(runs.y[others]) == 0:
            break
        others = _nearest(runs, others, suspects)
        pilot_model = pilot(runs.take(others))
        found = _judge(runs, suspects, others, pilot_model)
        findings |= {each.run: each for each in found}
        wrong = [each.run for each in found if each.mistake]
        left, tried = np.setdiff1d(left, wrong), np.union1d(tried, suspects)
        # A gross error hides lesser ones and blames its neighbours, so ask the pilot_model too.
        hidden = others[_suspects(pilot_model.runs.y, *pilot_model.leave_one_out())]
        if not wrong and (attempt or np.isin(hidden, tried).all()):
            break
        suspects = np.union1d(hidden, [run for run in findings if run in left]).astype(int)
        findings = {run: each for run, each in findings.items() if each.mistake}
    return sorted(findings.values())


def _suspects(y: Array, errors: Array, scores: Array) -> Indices:
    deviations = np.abs(y - np.median(y))
    typical = _typical(deviations)
    errors, scores = np.abs(np.nan_to_num([errors, scores], posinf=0, neginf=0))
    odd = (scores > _SUSPECT * _typical(scores)) & (errors > _MATERIAL * typical)
    # A transform that bends to a wrong run leaves its score modest, but not its error.
    odd |= (scores > _PLAUSIBLE * _typical(scores)) & (errors > _PLAUSIBLE * typical)
    worst = np.argsort(-scores * odd)[: min(odd.sum(), _MOST_SUSPECTS, 1 + len(y) // 10)]
    # A model hides a gross error by a transform, and equal codes vouch for each other in it.
    gross = _far_from_the_rest(y) & ((errors > _SUSPECT * _typical(errors)) | ~errors.any())
    apart = (deviations > _FAR * typical) | (y * np.median(y) <= 0) | np.isin(y, y[worst])
    return np.union1d(worst, np.flatnonzero(gross | is_code(y) & apart))


def _far_from_the_rest(y: Array) -> Mask:
    """The few values at either end that a gap wider than the range of the others cuts off."""
    ranked, few = np.sort(y), min(_MOST_SUSPECTS, 1 + len(y) // 10)
    gaps, middle = np.diff(ranked), np.ptp(ranked[few:-few]) if len(y) > 2 * few else np.inf
    low = ranked[:few][gaps[:few] > middle].max(initial=-np.inf)
    high = ranked[-few:][gaps[-few:] > middle].min(initial=np.inf)
    return (y <= low) | (y >= high)


def _typical(sizes: Array) -> float:
    """The standard deviation that a normal sample with this median size has."""
    return float(np.median(sizes)) / 0.6745


def _nearest(runs: Runs, others: Indices, suspects: Indices) -> Indices:
    """Among many runs, those that say most about the suspects."""
    if len(others) <= PILOT_RUNS:
        return others
    near = runs.unit[others]
    gaps = [((near - point) ** 2).sum(axis=1) for point in runs.unit[suspects[:PILOT_RUNS]]]
    return np.sort(others[np.argsort(np.min(gaps, axis=0))[:PILOT_RUNS]])


def _judge(runs: Runs, suspects: Indices, others: Indices, pilot_model: Process) -> list[Finding]:
    y, belief = runs.y[suspects], pilot_model.posterior(runs.unit[suspects], noise=True)
    lower, upper = belief.at(np.array([[-1.0], [1.0]]))
    sd = np.maximum((upper - lower) / 2, 1e-12 * np.ptp(runs.y[others]))
    scores, coded = belief.score(y), is_code(runs.y)[suspects]
    material = np.abs(y - belief.mean) > _MATERIAL * _typical(
        np.abs(runs.y[others] - np.median(runs.y[others]))
    )
    surprising = material & (np.abs(scores) > _SUSPECT)
    mended = y / SLIPS[:, None]
    fits = np.abs([belief.score(each) for each in mended]) < _MENDED
    slipped = (fits & (np.abs(mended - belief.mean) < np.abs(belief.mean) / 2)).any(axis=0)
    findings: list[Finding] = []
    for at in np.flatnonzero(surprising):
        run, expected = int(suspects[at]), float(belief.mean[at])
        alike = suspects[surprising & (scores * scores[at] > 0) & (suspects != run)]
        alone = not _has_shoulders(pilot_model, runs.unit[run], runs.unit[alike])
        mistake, sharp = None, _SHARPER if _borne_out(runs, run, pilot_model) else _SHARP
        if coded[at] and _is_crash(y[at], expected, runs.y[others], alone):
            mistake = CRASH
        elif alone and slipped[at] and sd[at] < sharp * abs(expected):
            mistake = "a wrong sign" if y[at] * expected < 0 else "a slipped decimal point"
        elif not (alone and abs(y[at] - expected) > _ASTONISHING * sd[at]):
            continue
        twin = any(runs.y[each.run] == y[at] and each.mistake for each in findings)
        # That a value is exactly a code is half the evidence already.
        needed = _LEAST_EVIDENCE / (2 if mistake and coded[at] else 1)
        if twin or _evidence(runs, run, others, pilot_model, sd[at]) > needed:
            findings.append(Finding(run, expected, mistake))
    return findings


def _is_crash(code: float, expected: float, others: Array, alone: bool) -> bool:
    """As opposed to a floor, a ceiling or a cut-off that happens to be a round number."""
    if max(others.min() - code, code - others.max()) > np.ptp(others) and code != 0:
        return True
    side = np.sign(np.median(others) - code)
    passed = side * (expected - code) < 0 and (side * (others - code) > 0).all()
    return alone and not passed


def _borne_out(runs: Runs, run: int, pilot_model: Process) -> bool:
    """By another response that is extreme there too, or by a failed run nearby, as at a pole."""
    if runs.vouched is not None and (runs.vouched == runs.X[run]).all(axis=1).any():
        return True
    if runs.failed is None or runs.y.min() < runs.y[run] < runs.y.max():
        return False
    theta = pilot_model.by_column(pilot_model.values["theta"])
    gaps = (np.vstack([runs.unit, runs.to_unit(runs.failed)]) - runs.unit[run]) ** 2 @ theta
    return bool((np.argsort(gaps)[: 1 + _NEAR_FAILURE] >= len(runs.y)).any())


def _has_shoulders(pilot_model: Process, point: Array, alike: Array) -> bool:
    """Whether the runs next to this point are surprising too, as they are around a true peak."""
    U, theta = pilot_model.runs.unit, pilot_model.by_column(pilot_model.values["theta"])
    gaps = (np.vstack([U, alike]) - point) ** 2 @ (theta + theta.mean())
    scores = np.abs(pilot_model.leave_one_out()[1])
    odd = np.r_[scores > max(_PLAUSIBLE, _SUSPECT * _typical(scores)), np.ones(len(alike), bool)]
    return bool(odd[np.argsort(gaps)[: min(2 + len(theta) // 2, len(U) // 8 + 1)]].any())


def _evidence(runs: Runs, run: int, others: Indices, pilot_model: Process, sd: float) -> float:
    """What the run costs the likelihood, though the model may change its scale and bend to it."""
    lenient = pilot(runs.take(np.r_[others, run]))
    return lenient.objective_value - pilot_model.objective_value - 2 * np.log(sd) - 1
