"""The checks of ../shared on cells and packs that bmsd has no model of."""

import re
import tomllib

import pytest

from tests.acceptance.checks import assert_checks_hold, run_script
from tests.support import shared

pytestmark = pytest.mark.slow

ENTRIES = (
    *("panasonic_18650pf", "calce_inr18650_20r", "about_energy_nmc", "leaf_2013", "plett_p14", "hakadi_sodium"),
    *("plett_a123", "about_energy_lfp", "a123_used", "nasa_b0005", "nasa_b0036", "calce_cs2_35"),
)


@pytest.mark.parametrize("entry", ENTRIES)
def test_every_target_is_met_with_a_generic_model(entry):
    assert set(tomllib.loads(shared("data/unknown.toml").read_text())) == {"targets", *ENTRIES}
    assert re.search(r"(?m)^([1-9]\d*) of \1 targets met", run_script("score_unknown.py", "--only", entry))


@pytest.mark.parametrize("pattern", ["capacity/scut_vehicle1/*", "capacity/scut_vehicle8/*", "capacity/l*", "ends/*"])
def test_real_packs_get_their_capacity_and_their_ends(pattern):
    assert_checks_hold("check_field.py", pattern)


def test_an_lfp_pack_that_is_charged_to_3_45_v_is_full():
    assert_checks_hold("check_situations.py", "absorption_at_345")
