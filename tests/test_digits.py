import math

import pytest

from bmsd.digits import rounded


@pytest.mark.parametrize(
    ("value", "count", "text"),
    [
        (20712.4, 3, "20,712"),
        (999.7, 3, "1,000"),
        (100.0, 4, "100"),
        (60.0, 4, "60"),
        (-1.2345, 3, "-1.23"),
        (0.00004567, 2, "0.000046"),
        (-0.0, 3, "0"),
        (1e300, 3, "1e+300"),
        (math.nan, 3, "nan"),
    ],
)
def test_a_number_is_written_out_with_its_figures(value, count, text):
    assert rounded(value, count) == text
