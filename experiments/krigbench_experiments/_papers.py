"""The papers that the studies repeat, as their reports cite them."""

BLIND_KRIGING = (
    "V. R. Joseph, Y. Hung and A. Sudjianto (2008), Blind Kriging: A New Method for Developing "
    "Metamodels, Journal of Mechanical Design."
)
BLIND_PERFORMANCE = (
    "I. Couckuyt et al. (2012), Blind Kriging: Implementation and Performance Analysis, Advances "
    "in Engineering Software."
)
LIMIT_KRIGING = "V. R. Joseph, Limit Kriging, manuscript of 14 February 2005."
BOOTSTRAP_VARIANCE = (
    "D. den Hertog, J. P. C. Kleijnen and A. Y. D. Siem, The Correct Kriging Variance Estimated by "
    "Bootstrapping, manuscript of 4 May 2004."
)
