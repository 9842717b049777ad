"""A stand-in for a solver: a steel cantilever, 2 m long, with 1,000 N at its tip.

Run it as `python beam.py WIDTH DEPTH`, in m. It prints the mass in kg and the deflection in mm.
"""

import sys


def solve(width: float, depth: float) -> dict[str, float]:
    if depth > 6 * width:
        raise ValueError("the section is too slender to mesh")
    stiffness = 210e9 * width * depth**3 / 12
    return {"mass": 7850 * 2 * width * depth, "deflection": 1000 * 1000 * 2**3 / (3 * stiffness)}


if __name__ == "__main__":
    for name, value in solve(*map(float, sys.argv[1:])).items():
        print(f"{name} = {value}")
