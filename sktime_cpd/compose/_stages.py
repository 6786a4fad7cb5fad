"""The points of a pipeline at which ``segment`` looks at the rows."""

import copy
from typing import Any

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._segment import Stages
from sktime_cpd.preprocessing._seasonal import SeasonalAdjuster


def pipeline_stages(pipeline: Any, chunk: Chunk) -> Stages:
    """Return the rows after the seasons and leading row-wise steps, and after all.

    Steps are sharp in the first: whitening would shrink them, and a window smear them.
    """

    def after(n_steps: int) -> FloatArray:
        head = copy.copy(pipeline)
        head._callings = pipeline._callings[:n_steps]
        return head._transform_chunk(pipeline._state_before(chunk), chunk)[0].values

    n_sharp, leading = 0, True
    for number, rowwise in enumerate(pipeline._callings):
        step = pipeline.steps_[number][1]
        seasonal = isinstance(step, SeasonalAdjuster) and (leading or not step.spread)
        leading = leading and bool(rowwise or seasonal)
        n_sharp = number + 1 if leading or seasonal else n_sharp
    n_steps = len(pipeline._callings)
    derived = after(n_steps) if n_sharp < n_steps else None
    return Stages(pipeline._detector, after(n_sharp), derived)
