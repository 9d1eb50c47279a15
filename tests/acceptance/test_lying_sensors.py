"""Currents that lie, wiring, balancing and clocks; and real vehicles that must raise no false alarm."""

import pytest

from tests.acceptance.checks import assert_checks_hold

SITUATIONS = {
    "controls": ("control_*", "stuck_at_full", "jump_at_charge", "float_stays_full", "winter_no_full_charge"),
    "current": (
        *("dead_band_daily", "gain_error", "coarse_current", "inverter_ripple", "averaged_current", "current_*"),
        *("load_bypasses_bms", "parallel_string_drops"),
    ),
    "wiring and balancing": ("bleed_*", "bad_wire_slow_log", "bus_bar", "loose_shared_wire"),
    "clocks": ("asleep_while_charging", "clock_resumes"),
}


@pytest.mark.slow
@pytest.mark.parametrize("group", SITUATIONS)
def test_the_situations_hold(group):
    assert_checks_hold("check_situations.py", *SITUATIONS[group])


@pytest.mark.slow
def test_healthy_vehicles_are_quiet():
    assert_checks_hold("check_field.py", "quiet/*")
