"""Closed-form models of physical systems, each in its own units."""

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Array


@register("problem", "borehole")
def borehole() -> Problem:
    """Water flow through a borehole, 8 inputs (Morris, Mitchell and Ylvisaker 1993)."""
    ranges = {
        "rw": (0.05, 0.15),
        "r": (100, 50_000),
        "Tu": (63_070, 115_600),
        "Hu": (990, 1110),
        "Tl": (63.1, 116),
        "Hl": (700, 820),
        "L": (1120, 1680),
        "Kw": (9855, 12_045),
    }
    return Problem.from_function(_flow_rate, ranges)


def _flow_rate(X: Array) -> Array:
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    log_ratio = np.log(r / rw)
    resistance = log_ratio * (1 + 2 * L * Tu / (log_ratio * rw**2 * Kw) + Tu / Tl)
    return 2 * np.pi * Tu * (Hu - Hl) / resistance


@register("problem", "piston")
def piston() -> Problem:
    """Cycle time of a piston, 7 inputs (Ben-Ari and Steinberg 2007)."""
    ranges = {
        "M": (30, 60),
        "S": (0.005, 0.02),
        "V0": (0.002, 0.01),
        "k": (1000, 5000),
        "P0": (90_000, 110_000),
        "Ta": (290, 296),
        "T0": (340, 360),
    }
    return Problem.from_function(_cycle_time, ranges)


def _cycle_time(X: Array) -> Array:
    M, S, V0, k, P0, Ta, T0 = X.T
    gas = P0 * V0 * Ta / T0
    force = P0 * S + 19.62 * M - k * V0 / S
    volume = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(M / (k + S**2 * gas / volume**2))


@register("problem", "otl_circuit")
def otl_circuit() -> Problem:
    """Midpoint voltage of a push-pull circuit, 6 inputs (Ben-Ari and Steinberg 2007)."""
    ranges = {
        "Rb1": (50, 150),
        "Rb2": (25, 70),
        "Rf": (0.5, 3),
        "Rc1": (1.2, 2.5),
        "Rc2": (0.25, 1.2),
        "beta": (50, 300),
    }
    return Problem.from_function(_midpoint_voltage, ranges)


def _midpoint_voltage(X: Array) -> Array:
    Rb1, Rb2, Rf, Rc1, Rc2, beta = X.T
    base_voltage = 12 * Rb2 / (Rb1 + Rb2)
    load = beta * (Rc2 + 9)
    return ((base_voltage + 0.74) * load + 11.35 * Rf + 0.74 * Rf * load / Rc1) / (load + Rf)


@register("problem", "wing_weight")
def wing_weight() -> Problem:
    """Weight of a light aircraft's wing, 10 inputs (Forrester, Sóbester and Keane 2008)."""
    ranges = {
        "Sw": (150, 200),
        "Wfw": (220, 300),
        "A": (6, 10),
        "sweep": (-10, 10),
        "q": (16, 45),
        "taper": (0.5, 1),
        "tc": (0.08, 0.18),
        "Nz": (2.5, 6),
        "Wdg": (1700, 2500),
        "Wp": (0.025, 0.08),
    }
    return Problem.from_function(_wing_weight, ranges)


def _wing_weight(X: Array) -> Array:
    Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp = X.T
    cosine = np.cos(np.radians(sweep))
    shape = (A / cosine**2) ** 0.6 * taper**0.04 * (100 * tc / cosine) ** -0.3
    return 0.036 * Sw**0.758 * Wfw**0.0035 * q**0.006 * shape * (Nz * Wdg) ** 0.49 + Sw * Wp


@register("problem", "robot_arm")
def robot_arm() -> Problem:
    """Reach of a four-segment robot arm, 8 inputs (An and Owen 2001)."""
    lengths = {f"L{segment}": (0.0, 1.0) for segment in range(1, 5)}
    angles = {f"angle{segment}": (0.0, 2 * np.pi) for segment in range(1, 5)}
    return Problem.from_function(_reach, lengths | angles)


def _reach(X: Array) -> Array:
    lengths, headings = X[:, :4], np.cumsum(X[:, 4:], axis=1)
    return np.abs((lengths * np.exp(1j * headings)).sum(axis=1))


@register("problem", "cantilever")
def cantilever() -> Problem:
    """Tip deflection in mm of a steel beam 40 mm wide, 3 inputs: the example of the manual."""
    ranges = {"length": (1, 3), "depth": (0.05, 0.2), "load": (500, 2000)}
    return Problem.from_function(_deflection, ranges)


def _deflection(X: Array) -> Array:
    length, depth, load = X.T
    young, shear, density = 210e9, 81e9, 7850
    area = 0.04 * depth
    own_weight = 9.81 * density * area * length
    bending = (load / 3 + own_weight / 8) * length**3 / (young * area * depth**2 / 12)
    return 1000 * (bending + 1.2 * load * length / (shear * area))


@register("problem", "flood")
def flood() -> Problem:
    """Margin of a dyke above its river, 8 inputs (Iooss and Lemaître 2015)."""
    ranges = {
        "Q": (500, 3000),
        "Ks": (15, 50),
        "Zv": (49, 51),
        "Zm": (54, 56),
        "Hd": (7, 9),
        "Cb": (55, 56),
        "L": (4990, 5010),
        "B": (295, 305),
    }
    return Problem.from_function(_margin, ranges)


def _margin(X: Array) -> Array:
    Q, Ks, Zv, Zm, Hd, Cb, L, B = X.T
    return Cb + Hd - Zv - (Q / (B * Ks * np.sqrt((Zm - Zv) / L))) ** 0.6
