"""The checks of ../shared on further packs, and on packs that tell only their extremes."""

import pytest

from tests.acceptance.checks import assert_checks_hold


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "pattern"),
    [
        ("check_reach.py", "packs/*"),
        ("check_reach.py", "init/*"),
        ("check_field.py", "init/scut*"),
        ("check_field.py", "extremes/*"),
    ],
)
def test_the_checks_hold(script, pattern):
    assert_checks_hold(script, pattern)
