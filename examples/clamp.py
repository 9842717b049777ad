"""The formula behind clamp_runs.csv: a bar, 40 mm by 20 mm, in a clamp that gives a little.

clamp_tests.csv is made up, at young = 200, clamp = 150 and shear = 80, with an sd of 0.03.
"""

AREA, INERTIA = 0.04 * 0.02, 0.04 * 0.02**3 / 12


def solve(length: float, load: float, young: float, clamp: float, shear: float) -> dict[str, float]:
    """In mm, from the length in m, the load in N, the moduli in GPa and the clamp in kN·m/rad."""
    bending = length**3 / (3 * young * 1e9 * INERTIA)
    turning = length**2 / (clamp * 1e3)
    return {"deflection": 1000 * load * (bending + turning + 1.2 * length / (shear * 1e9 * AREA))}
