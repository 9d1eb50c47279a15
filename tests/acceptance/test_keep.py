"""Nothing is lost or counted twice, on the command line."""

import pytest

from tests.acceptance.checks import assert_checks_hold


@pytest.mark.slow
def test_the_checks_hold():
    assert_checks_hold("check_files.py", "keep/*")
