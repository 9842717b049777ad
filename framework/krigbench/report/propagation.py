"""The words, tables and plots of task=propagate."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from krigbench.analysis.failure import (
    ANY,
    CRASH,
    Failure,
    beyond,
    chance_in_words,
    estimate_in_words,
)
from krigbench.analysis.propagation import NO_LIMITS, Limits, Propagated
from krigbench.analysis.sensitivity import Estimate
from krigbench.data.arrays import Array
from krigbench.data.space import Space
from krigbench.plugin.blocks import Block, Heading, Plot, Table, Text
from krigbench.report.figures import COLOURS, finish, panels, short, short_apart

ABOUT_INTERVALS = (
    "Each range is a 95% interval for what the runs leave unknown about the simulator, and for the "
    "finite sample. Inputs are independent unless they were given correlations."
)
_STEPS = 200
_MOST_BARS = 15
_PLAIN_ZEROS = 4  # so that 19910 is not written as 1.991e+04


def headline(found: Propagated, limits: Limits) -> str:
    summary, write = found.summary(), _writer(found)
    low, high = (write(summary[f"{tail}% quantile"].value) for tail in (5, 95))
    text = (
        f"{found.response} has mean {write(summary['mean'].value)}, and lies between {low} and "
        f"{high} nine times in ten."
    )
    if found.chance:
        text += f" It is {beyond(limits)} with probability {estimate_in_words(found.chance)}."
    if not found.drawn:
        text += " This predictor states no joint uncertainty, so the ranges leave out its error."
    return text


def tables(found: Propagated, limits: Limits, names: Sequence[str]) -> list[Block]:
    """`names` are those of the inputs that vary."""
    write, summary = _writer(found), found.summary()
    rows = [
        [
            name,
            *(
                write(x) if name in summary else chance_in_words(float(x), float(estimate[0]))
                for x in estimate
            ),
        ]
        for name, estimate in found.figures(limits).items()
    ]
    blocks: list[Block] = [Table(["", "Estimate", "From", "To"], rows, found.response)]
    if indices := found.sensitivities:
        shares = [
            [names[j], *(_share(each, j) for each in (indices.first, indices.total))]
            for j in np.argsort(-indices.total.value)
        ]
        caption = f"Sobol indices: each input's share of the variance of {found.response}"
        blocks.append(Table(["Input", "Alone", "With its interactions"], shares, caption))
    return blocks


def failure_in_words(failures: Sequence[Failure]) -> str:
    chance, beta = failures[-1].chance, failures[-1].index_of_reliability.value
    crashes = any(each.name == CRASH for each in failures)
    text = f"The chance of failure is {estimate_in_words(chance)}{', crashes included' * crashes}."
    return text + f" The reliability index is {beta:.2f}." * math.isfinite(beta)


def failure_tables(failures: Sequence[Failure], space: Space) -> list[Block]:
    """Of the ways to fail, which end with any of them."""
    shown = failures if len(failures) > 2 else failures[:1]
    rows = [
        [
            each.name,
            *(chance_in_words(float(x), float(each.chance[0])) for x in each.chance),
            _index(each),
        ]
        for each in shown
    ]
    blocks: list[Block] = [Table(["Failure", "Chance", "From", "To", "Reliability index"], rows)]
    for each in shown:
        if each.name != ANY and each.point is not None and each.shares is not None:
            point = [x for (x,) in space.decode(each.point[None]).values()]
            places = [
                [space.names[j], _plain(point[j]), f"{each.shares[j]:.1%}"]
                for j in np.argsort(-each.shares, kind="stable")
            ]
            caption = f"The likeliest point with {each.name}, and each input's part in it"
            blocks.append(Table(["Input", "Value", "Part"], places, caption))
    return blocks if failures else []


def _index(failure: Failure) -> str:
    value, lower, upper = failure.index_of_reliability
    if math.isfinite(value) and math.isfinite(upper - lower):
        return f"{value:.2f} ({lower:.2f} to {upper:.2f})"
    bound = f"above {lower:.2f}" if math.isfinite(lower) else f"below {upper:.2f}"
    return f"{value:.2f} ({bound})" if math.isfinite(value) else bound


def _plain(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def response_blocks(
    found: Propagated, limits: Limits, names: Sequence[str], number: int
) -> list[Block]:
    plots = [_distribution(found, limits, number), *_indices(found, names, number)]
    return [Heading(found.response), *tables(found, limits, names), *plots]


def _distribution(found: Propagated, limits: Limits, number: int) -> Plot:
    figure, (left, right) = panels(2, 2)
    ordered = np.sort(found.values, axis=1)
    shares = (np.arange(_STEPS) + 0.5) / _STEPS
    curves = ordered[:, (shares * ordered.shape[1]).astype(int)]
    ends = np.quantile(ordered[0], [0.0005, 0.9995])
    left.hist(ordered[0], 50, range=tuple(ends), color=COLOURS[0])
    left.set(ylabel="points of the sample")
    caption = f"The predicted distribution of {found.response}."
    if found.drawn:
        band = np.quantile(curves[1:], [0.025, 0.975], axis=0)
        right.fill_betweenx(shares, *band, color=COLOURS[0], alpha=0.25, linewidth=0)
        caption += " The band holds 95% of the curves that the runs leave plausible."
    right.plot(curves[0], shares, color=COLOURS[0])
    right.set(ylabel="probability of lying below")
    for panel in (left, right):
        panel.set_xlabel(short(found.response))
        for limit in filter(math.isfinite, limits):
            panel.axvline(limit, color=COLOURS[1])
    caption += " An orange line is a limit." * (limits != NO_LIMITS)
    return finish(f"distribution_{number}", figure, caption)


def _indices(found: Propagated, names: Sequence[str], number: int) -> list[Plot]:
    if not (indices := found.sensitivities) or len(names) < 2:
        return []
    figure, (panel,) = panels()
    order = np.argsort(indices.total.value)[-_MOST_BARS:]
    for estimate, shift, colour in zip(indices[:2], (0.2, -0.2), COLOURS, strict=False):
        value, lower, upper = (100 * each[order] for each in estimate)
        errors = np.maximum([value - lower, upper - value], 0)
        panel.barh(np.arange(len(order)) + shift, value, 0.4, xerr=errors, color=colour)
    panel.set_yticks(range(len(order)), short_apart([names[j] for j in order], 20))
    panel.set_xlabel("% of the variance")
    caption = "The strongest inputs' shares: alone (blue), and with their interactions (orange)."
    return [finish(f"sobol_{number}", figure, caption)]


def opening(sentences: Sequence[str], warnings: Sequence[str]) -> list[Block]:
    return [*(Text(text, lead=True) for text in (*warnings, *sentences)), Text(ABOUT_INTERVALS)]


def _writer(found: Propagated) -> Callable[[Array | float], str]:
    """With enough digits to show the scatter, however far from 0 it lies."""
    y = found.values[0]
    ratio = np.abs(y).max() / np.ptp(y) if np.ptp(y) else 1
    digits = 4 + int(np.clip(np.log10(ratio), 0, 11))
    return lambda value: f"{float(f'{value:.{digits}g}'):.{digits + _PLAIN_ZEROS}g}"


def _share(estimate: Estimate, j: int) -> str:
    return "{:.1%} ({:.1%} to {:.1%})".format(*(each[j] for each in estimate))
