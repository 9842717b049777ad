"""What the functions over a cube have in common."""

from krigbench import InputError
from krigbench.plugin import MAX_INPUTS


def cube(d: int, low: float, high: float, least: int = 1) -> dict[str, tuple[float, float]]:
    if not least <= d <= MAX_INPUTS:
        raise InputError(f"problem.d must be from {least} to {MAX_INPUTS}; got {d}.")
    return {f"x{number}": (low, high) for number in range(1, d + 1)}
