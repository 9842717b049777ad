"""What a calibration found, in plain words. Whatever casts doubt on the rest comes first."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from krigbench.analysis.calibration.inference import RUNS
from krigbench.analysis.calibration.next_runs import Blur
from krigbench.analysis.calibration.reading import (
    BLAMED,
    NARROWED,
    PINNED,
    TAILS,
    UNCHANGED,
    Reading,
)
from krigbench.data.arrays import Array
from krigbench.data.errors import listing

Line = tuple[str, str]  # a heading, and a sentence or two
_MUCH_OUTSIDE, _SLACK = 0.1, 0.05  # of the draws, and of a range


def lines(reading: Reading, blur: Blur) -> list[Line]:
    posterior = reading.posterior
    agreement = f"{RUNS} independent runs"
    if posterior.converged:
        found = [*_misfit(reading), *_results(reading), *_ends(reading), *_fit(reading, blur)]
        sampling = (
            f"The sampling converged: {agreement} agree (R̂ = {posterior.r_hat.max():.3f}), and "
            f"are worth about {float(f'{posterior.effective:.2g}'):,.0f} independent draws."
        )
        found += [_surrogate(reading, blur), ("Sampling", sampling)]
    else:
        names = [reading.inputs[j].name for j in np.flatnonzero(posterior.unsettled)]
        doubt = (
            f"The sampling did not converge: {agreement} disagree on "
            f"{listing(names)} (R̂ = {posterior.r_hat.max():.2f}). Do not rely "
            "on the draws, the intervals or the forecast. Ask for more draws, narrow the priors, "
            "or fix some unknowns."
        )
        found = [("Warning", doubt), *_misfit(reading), _surrogate(reading, blur)]
    return [*found, *_data(reading)]


def figures(values: Array, ends: Array | None = None) -> str:
    """The median and the interval, to the digits that its width warrants."""
    lower, upper = np.quantile(values, TAILS) if ends is None else ends
    middle = np.quantile(values, 0.5, method="nearest")
    ratio = max(abs(lower), abs(upper)) / (upper - lower) if upper > lower else 1e3
    digits = int(np.clip(np.log10(ratio) + 2.7, 3, 12))
    return "{} ({} to {})".format(
        *(f"{float(f'{x:.{digits}g}'):.12g}" for x in (middle, lower, upper))
    )


def estimate(reading: Reading, j: int) -> str:
    if not (levels := reading.inputs[j].levels):
        return figures(reading.X[:, j], reading.intervals[:, j])
    shares = reading.label_shares(j)
    likely = [at for at in np.argsort(-shares)[:3] if shares[at] > TAILS[0]]
    return " or ".join(f"{levels[at]} ({shares[at]:.0%})" for at in likely)


def _results(reading: Reading) -> Iterator[Line]:
    names, verdicts = [each.name for each in reading.inputs], reading.verdicts
    if len(reading.modes) > 1:
        places = []
        for rows in reading.modes[:4]:
            X = reading.X[rows]
            values = listing((f"{names[j]} = {figures(X[:, j])}" for j in reading.valleys), 3)
            places.append(f"{rows.mean():.0%} at {values}")
        text = f"{len(reading.modes)} separate settings fit, and the intervals span them all"
        yield "Modes", f"{text}: {'; '.join(places)}. Measure something in which they differ."
    for verdict, opening in ((PINNED, "pin down"), (NARROWED, "narrow")):
        own = [
            f"{n} to {estimate(reading, j)}" for j, n in enumerate(names) if verdicts[j] == verdict
        ]
        if own:
            yield "Result", f"The measurements {opening} {listing(own, 15)}."
    if left := [name for name, each in zip(names, verdicts, strict=True) if each == UNCHANGED]:
        alone = "it as it was" if len(left) == 1 else "each as it was"
        yield "Result", f"The measurements say little of {listing(left, 15)}, and leave {alone}."
    for group in reading.ties:
        known = [f"{name} = {figures(values)}" for name, values in reading.combinations(group)]
        text = (
            f"{listing((names[j] for j in group), 15)} act together: the measurements tell a "
            "combination of them better than each alone"
        )
        yield "Together", f"{text}{', such as ' * bool(known)}{listing(known, 3)}."


def _ends(reading: Reading) -> Iterator[Line]:
    for j, end in reading.pressed():
        yield (
            "Warning",
            f"The posterior of {reading.inputs[j].name} presses on the {end} end of its range, so "
            "its value may lie beyond. Widen its prior and the runs, or suspect the simulator.",
        )
    likelihood = reading.posterior.likelihood
    points = likelihood.measured.crossed(likelihood.inputs(reading.posterior.z[:200]))
    if (chance := likelihood.model.crash_probability(points).mean()) > _MUCH_OUTSIDE:
        yield (
            "Warning",
            f"At these values the simulator crashes with a chance of {chance:.0%}. Such places "
            "count against a value, which misleads if the crashes are only the solver's fault.",
        )
    for x, each in zip(reading.X.T, reading.inputs, strict=True):
        if (share := (np.abs(each.to_unit(x) - 0.5) > 0.5 + _SLACK).mean()) > _MUCH_OUTSIDE:
            yield (
                "Warning",
                f"{share:.0%} of the draws of {each.name} lie outside the runs' range of "
                f"{each.low:.4g} to {each.high:.4g}, where the model guesses. Add runs there.",
            )


def _misfit(reading: Reading) -> Iterator[Line]:
    posterior, likelihood = reading.posterior, reading.posterior.likelihood
    if not posterior.fits:
        squares, scores = reading.misfit
        order = np.argsort(-np.abs(scores))
        blamed = order[: max((np.abs(scores) > BLAMED).sum(), 1)]
        worst = (f"{likelihood.measured.name(at)} by {scores[at]:+.3g} sd" for at in blamed[:4])
        more = f"; and {len(blamed) - 4} more" * (len(blamed) > 4)
        orderly = ", but its residuals follow a pattern" * bool(chdtrc(len(scores), squares) > 0.01)
        yield (
            "Misfit",
            f"No setting of the unknowns fits the measurements. The best has χ² = {squares:.4g} "
            f"for {len(scores)} values{orderly}. Furthest from it: {'; '.join(worst)}{more}. Check "
            "those, their errors, the ranges and the simulator.",
        )
    if likelihood.discrepancy:
        yield (
            "Warning",
            "A discrepancy was added, so that the forecast follows reality. The unknowns "
            f"{'may have' if posterior.fits else 'have'} lost their physical meaning: they are "
            "values that make this simulator fit best, and need not be the true ones.",
        )
    elif not posterior.fits:
        yield "Warning", "Without a discrepancy, the intervals and the forecast are too sure."


def _fit(reading: Reading, blur: Blur) -> Iterator[Line]:
    if reading.posterior.fits:
        squares, scores = reading.misfit
        text = f"No misfit shows: the best setting has χ² = {squares:.3g} for {len(scores)} values."
        hiding = ["the surrogate's error"] * blur.limits
        hiding += ["the estimated noise"] * bool(
            reading.posterior.likelihood.measured.estimated.any()
        )
        yield "Fit", text + f" One could hide in {' or in '.join(hiding)}." * bool(hiding)


def _surrogate(reading: Reading, blur: Blur) -> Line:
    name, widening = reading.inputs[blur.widening.argmax()].name, blur.widening.max()
    share = f"{blur.share:.0%} of the residuals' variance"
    if not blur.limits:
        return "Surrogate", f"The surrogate is good enough here: it makes up {share}."
    wider = f", and widens the interval of {name} about {widening:.2g} times" * bool(widening > 1.1)
    return (
        "Surrogate",
        f"The surrogate, and not the measurements, limits the answer: it makes up {share}{wider}. "
        "More runs of the simulator would help.",
    )


def _data(reading: Reading) -> Iterator[Line]:
    likelihood = reading.posterior.likelihood
    measured, model = likelihood.measured, likelihood.model
    errors = likelihood.noise(reading.posterior.z) * np.sqrt(measured.counts)
    first = [at for at in np.unique(measured.response, True)[1] if measured.estimated[at]]
    if first:
        shown = (
            f"{measured.responses[measured.response[at]]} {figures(errors[:, at])}" for at in first
        )
        yield "Data", f"The estimated error (sd) of a reading: {listing(shown, 3)}."
    stated = ~measured.estimated
    freedom, scatter = (measured.counts - 1)[stated].sum(), measured.scatter[stated].sum()
    if freedom and chdtrc(freedom, scatter) < 1e-3:
        yield (
            "Warning",
            f"Repeated measurements scatter {np.sqrt(scatter / freedom):.2g} times as much as "
            "their stated error. Raise sd, or let it be estimated.",
        )
    if np.isnan(model.variance(model.X[:1])).all():
        yield "Warning", "This predictor gives no variance, so its CVPE, if any, stands in for it."
    yield from (("Data", note) for note in measured.notes)
