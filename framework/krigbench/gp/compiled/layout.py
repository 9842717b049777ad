"""What Python and the machine code share: a table of matrices, each by its address and shape.

The machine code allocates nothing. Pairs of runs are visited in bands: band b pairs each run i
with run (i + b) mod n, so that every loop has one length. `Likelihood` gives the shapes.
"""

from enum import IntEnum

LANES = 8  # a band is padded to a multiple of this, so that no loop has a scalar remainder
GAUSSIAN, NONE = 0, -1  # in place of a Matérn kernel's 2ν
# BLAS and LAPACK routines that the code calls, by their numbers of arguments.
ROUTINES = {"dpotrf": 5, "dtrtri": 6, "dlauum": 5, "dtrsv": 8, "dtrmm": 11, "dgemm": 13}


class Task(IntEnum):
    FACTORISE = 0
    DIFFERENTIATE = 1
    INFORM = 2
    EXPONENTIATE = 3  # the table's one matrix, in place


class Slot(IntEnum):
    SCALARS = 0
    RATES = 1  # θ, and the additive part's weights and φ
    POINTS = 2  # a row for each input, continued periodically
    MOTIONS = 3  # the same for their derivatives by the warp's parameters
    COLUMNS = 4  # as rows: F, then z
    BASIS = 5  # L⁻¹ of those, made orthonormal
    RUNS = 6
    FACTOR = 7  # R, then L, then L⁻¹
    ADJOINT = 8  # W
    DISTANCES = 9  # of a band: the product's s, then the additive part's
    FALLS = 10  # −dψ/ds for each of those
    PARTS = 11  # the additive part's ψ
    BAND = 12
    GRADIENT = 13  # by log θ, the warp, the log weights and log φ
    TANGENTS = 14  # dR·α, in the same order
    MIRRORED = 15  # their shares from the other triangle
    CHANGES = 16  # dR·α for the search's own parameters
    INFORMATION = 17
    CORRELATIONS = 18  # a row for each band that is kept, as slots 9 to 11 have rows for each
    PULLS = 19  # if it has rows, the derivatives by each input of each run, in place of all others


class Scalar(IntEnum):
    PRODUCT = 0  # 2ν of its kernel
    RADIAL = 1
    ADDITIVE = 2  # 2ν
    RESTRICTED = 3  # REML
    JITTER = 4
    RSS = 5
    LOG_DETERMINANT = 6
    TREND_LOG_DETERMINANT = 7
    SIGMA2 = 8
    TOTAL = 9  # 1 + Σⱼ wⱼ


class Run(IntEnum):
    """Rows with an entry for each run."""

    NUGGET = 0
    ALPHA = 1
    BY_NUGGET = 2
    DIRECTION = 3


class Band(IntEnum):
    """Rows with an entry for each pair of a band."""

    SUM = 0
    CHANGE = 1
    ONES = 2
    W = 3
    OWN_ALPHA = 4
    OTHER_ALPHA = 5
