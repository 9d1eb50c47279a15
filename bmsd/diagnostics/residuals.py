"""The filters' residuals, as the diagnostics see them: what each cell read, less what its filter expected.

The filters step a batch at a time, after the readings were judged. So that no result depends on where a batch ends,
this record is read only at times that the data's clock sets, such as the monitor's looks.
"""

import math

import numpy as np

from bmsd.arrays import Records, record_dtype
from bmsd.diagnostics import tuning
from bmsd.jit import kernel

RESIDUAL = record_dtype(mean_v=np.float64, square_v2=np.float64, weight=np.float64, unseen_s=np.float64)
"""One cell's running means of the residual and of its square. Each is still to be divided by `weight`."""


@kernel
def follow_residuals(residuals: Records, steps: Records, estimates: Records) -> None:
    for k in range(len(steps)):
        residual, residual_v = residuals[steps[k].cell], estimates[k].residual_v
        residual.unseen_s += steps[k].dt_s
        if not math.isnan(residual_v):
            share = residual.unseen_s / (residual.unseen_s + tuning.RESIDUAL_MEMORY_S)
            residual.mean_v += share * (residual_v - residual.mean_v)
            residual.square_v2 += share * (residual_v**2 - residual.square_v2)
            residual.weight += share * (1 - residual.weight)
            residual.unseen_s = 0.0
