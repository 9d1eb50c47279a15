import numpy as np
import pytest

from bmsd.tables.parts import joined
from bmsd.tables.record import CellRecord


def part(name, first_s, rows=100, voltage_v=3.7):
    return CellRecord(name, first_s + np.arange(float(rows)), *np.outer([1.0, voltage_v, 25.0], np.ones(rows)))


def test_files_that_follow_each_other_are_joined_in_the_order_of_time():
    other, whole = joined([part("c", 199), part("other", 9000), part("a", 0), part("b", 100)])
    assert (other.name, whole.name) == ("other", "a and 2 more")
    assert whole.time_s.tolist() == [*range(200), *range(199, 299)]


@pytest.mark.parametrize(
    "parts",
    [
        pytest.param([part("a", 0), part("b", 0)], id="each counts from its own start"),
        pytest.param([part("a", 0, 20), part("b", 60)], id="or from its first logged row"),
        pytest.param([part("a", 0, 5000), part("b", 7000)], id="a pause that was not logged"),
        pytest.param([part("a", 0), part("b", 100, voltage_v=4.2)], id="another voltage"),
        pytest.param([part("a", 0), part("b", 0), part("c", 100)], id="it could follow either"),
    ],
)
def test_other_files_stay_apart(parts):
    assert [record.name for record in joined(parts)] == [record.name for record in parts]
