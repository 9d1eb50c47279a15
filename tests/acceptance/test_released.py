"""What each release offered is still offered, and what it stored still opens."""

import pytest

from tests.acceptance.checks import assert_checks_hold, run_script

CHECKS = ("offers_all", "opens_state", "opens_files", "opens_config")


def test_no_check_is_left_out():
    assert {name.partition("/")[2] for name in run_script("check_released.py", "--list").split()} == set(CHECKS)


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
def test_every_release_still_works(check):
    assert_checks_hold("check_released.py", f"*/{check}")
