import pytest

from bmsd.readings import CELL_VOLTAGE, CURRENT, TEMPERATURE
from bmsd.units import conversion, is_unstated, parse_unit


@pytest.mark.parametrize(
    ("spellings", "volts"),
    [
        (["1/10 V", "1/10V", "0.1 V", ".1V", "0,1 V", "[0.1 V]", "100 mV", "10^-1 V", "0.1*V"], 0.1),
        (["10^-3 V", "10**-3 V", "10^(-3) V", "10⁻³ V", "1e-3 V", "1E-03V", "1/1000 V", "毫伏"], 0.001),
        (["1/256 V"], 1 / 256),
    ],
)
def test_a_multiple_of_a_unit_is_worked_out(spellings, volts):
    for spelling in spellings:
        assert conversion(spelling, CELL_VOLTAGE) == pytest.approx((volts, 0)), spelling


@pytest.mark.parametrize("spelling", ["V/10", "V x 10", "1/V", "V^2", "10-3 V", "0-5 V", "1/0 V", "0 V", "m/V", "A"])
def test_what_is_ambiguous_or_another_quantity_is_no_voltage(spelling):
    assert conversion(spelling, CELL_VOLTAGE) is None
    assert not is_unstated(spelling)


def test_a_multiple_of_a_degree_keeps_its_zero():
    assert conversion("1/10 K", TEMPERATURE) == pytest.approx((0.1, -273.15))


def test_a_word_of_a_heading_is_a_unit_only_where_a_unit_is_expected():
    assert [parse_unit(word) for word in ("voltage", "ADC", "电压V")] == [None] * 3
    assert conversion("voltage", CELL_VOLTAGE) == conversion("Adc", CURRENT) == (1, 0)
