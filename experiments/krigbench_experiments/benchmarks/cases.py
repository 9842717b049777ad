"""The functions on which predictors are compared with the peers, as UQTestFuns names them."""

from typing import NamedTuple


class Case(NamedTuple):
    function: str
    n: int
    d: int | None = None  # only for a function of any dimension


DEVELOPMENT = (
    Case("Borehole", 40),
    Case("Borehole", 200),
    Case("Dette8D", 80),
    Case("Flood", 40),
    Case("Franke1", 30),
    Case("Friedman10D", 100),
    Case("Ishigami", 80),
    Case("OTLCircuit", 40),
    Case("Piston", 70),
    Case("RobotArm", 160),
    Case("Welch20D", 100),
    Case("WingWeight", 60),
)

# Fixed before any predictor was written, at ten runs per input. Never tune on these.
HELD_OUT = (
    Case("Cheng2D", 20),
    Case("DampedOscillator", 70),
    Case("DetteCurved", 30),
    Case("DetteExp", 30),
    Case("Franke2", 20),
    Case("GenzCornerPeak", 60, d=6),
    Case("LimNonPoly", 20),
    Case("SolarCell", 50),
    Case("Sulfur", 90),
    Case("UndampedOscillator", 60),
)
