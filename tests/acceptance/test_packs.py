"""Every check of ../shared/check_packs.py, on the command line."""

import pytest

from tests.acceptance.checks import assert_checks_hold, run_script

GROUPS = ("dbc", "formats", "init", "lab", "real", "sensors")


def test_no_group_of_checks_is_left_out():
    assert {name.partition("/")[0] for name in run_script("check_packs.py", "--list").splitlines()} == set(GROUPS)


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_the_checks_hold(group):
    assert_checks_hold("check_packs.py", f"{group}/*")
