"""The checks of ../shared on danger, lost signals and floods of alarms."""

import pytest

from tests.acceptance.checks import assert_checks_hold

pytestmark = pytest.mark.slow


def test_danger_is_told_and_one_cause_is_one_alarm():
    heat = ("hot_spot_passes_125", "temperatures_lost", "frost_reads_unsigned", "cold_corner")
    assert_checks_hold("check_situations.py", *heat, "cell_collapses", "lfp_deep_discharge", "voltages_lost", "flood_*")


def test_the_faults_of_real_cars_are_found():
    assert_checks_hold("check_field.py", "fault/*", "event/*")
