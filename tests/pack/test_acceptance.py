import pytest

from tests.pack.shared_checks import assert_checks_hold


@pytest.mark.slow
@pytest.mark.parametrize("group", ["formats", "dbc", "init"])
def test_the_command_line_reads_other_people_s_files(group):
    assert_checks_hold(f"{group}/*")
