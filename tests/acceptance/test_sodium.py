"""The sodium-ion cases of ../shared/check_situations.py."""

import pytest

from tests.acceptance.checks import assert_checks_hold


@pytest.mark.slow
def test_a_sodium_pack_is_drafted_and_fitted():
    assert_checks_hold("check_situations.py", "sodium_drafted", "sodium_fitted")
