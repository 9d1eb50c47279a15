import math

import numpy as np
import pytest

from bmsd.arrays import new_records
from bmsd.diagnostics.diagnostics import Diagnostics
from bmsd.estimators.interface import STEP, unknown_estimates
from bmsd.packfile.spec import load_pack


def test_each_cell_has_the_mean_and_the_size_of_its_own_recent_residuals():
    diagnostics = Diagnostics(load_pack("bmsd", cell_count=3), table=False, max_step_s=1200)
    steps, estimates = new_records(8000, STEP), unknown_estimates(8000)
    steps["cell"], steps["dt_s"] = np.arange(8000) % 2, 1.0
    estimates["residual_v"] = np.tile([0.01, 0.02, math.nan, -0.02], 2000)
    estimates["residual_v"][:100] = 0.5
    diagnostics.take_residuals(steps, estimates)
    mean_v, size_v = diagnostics.residuals_v()
    assert mean_v == pytest.approx([0.01, 0, math.nan], abs=1e-4, nan_ok=True)
    assert size_v == pytest.approx([0.01, 0.02, math.nan], abs=1e-4, nan_ok=True)
