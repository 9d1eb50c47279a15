"""The checks of ../shared/check_reach.py on adapters and polling."""

import pytest

from tests.acceptance.checks import assert_checks_hold


@pytest.mark.slow
def test_the_checks_hold():
    assert_checks_hold("check_reach.py", "adapters/*")
