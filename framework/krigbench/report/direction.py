"""The response along the oblique direction in which it mostly varies, if there is one."""

import numpy as np

from krigbench.analysis.weakness import main_direction
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Table
from krigbench.report.figures import COLOURS, finish, fixed_panels, short

_MOST_RUNS, _LEAST_LOADING = 2000, 0.1


def direction_blocks(model: Model) -> list[Block]:
    if (found := main_direction(model)) is None:
        return []
    figure, (panel,) = fixed_panels(1, 1)
    panel.plot(found.along, found.predicted, ".", color="0.75", markersize=4)
    shown = slice(None, None, 1 + len(model.y) // _MOST_RUNS)
    panel.plot(found.runs[shown], model.y[shown], "o", color=COLOURS[0], markersize=4)
    panel.set(xlabel="weighted sum of the inputs", ylabel=short(model.runs.target, 24))
    caption = (
        f"One weighted sum of the inputs explains {found.share:.0%} of the predicted variance. "
        "The runs are blue, and predictions throughout the box are grey."
    )
    order = [
        j for j in np.argsort(-np.abs(found.loadings)) if abs(found.loadings[j]) >= _LEAST_LOADING
    ]
    rows = [[model.names[j], f"{found.loadings[j]:+.2f}"] for j in order]
    about = "Each input counts from −½ to ½ over its range. Small weights are not shown."
    return [finish("direction", figure, caption), Table(["Input", "Weight"], rows, about)]
