"""The formula behind runs.csv: a steel cantilever, 40 mm wide, with a load at its tip."""

from collections.abc import Sequence

WIDTH, YOUNG, SHEAR, WEIGHT = 0.04, 210e9, 81e9, 7850 * 9.81


def deflection(point: Sequence[float]) -> float:
    """In mm, from the length and depth in m and the load in N."""
    length, depth, load = point
    area, stiffness = WIDTH * depth, YOUNG * WIDTH * depth**3 / 12
    bending = load * length**3 / (3 * stiffness) + WEIGHT * area * length**4 / (8 * stiffness)
    return 1000 * (bending + 1.2 * load * length / (SHEAR * area))
