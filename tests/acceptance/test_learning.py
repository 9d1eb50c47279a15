"""The checks of ../shared on cells and packs that bmsd has no model of, as far as they are met."""

import re
import subprocess
import sys
import tomllib

import pytest

from tests.acceptance.checks import assert_checks_hold
from tests.support import ROOT, shared

pytestmark = pytest.mark.slow

NOT_YET_MET = {
    "panasonic_18650pf": {"first.soc.rmse", "learned.soc.rmse", "worn.capacity.error"},
    "calce_inr18650_20r": set(),
    "about_energy_nmc": set(),
    "leaf_2013": set(),
    "plett_p14": set(),
    "hakadi_sodium": set(),
    "plett_a123": set(),
    "about_energy_lfp": {"learned.soc.rmse"},
    "a123_used": set(),
    "nasa_b0005": {"life.partial.capacity.rmse"},
    "nasa_b0036": {"life.partial.capacity.excess_sigma"},
    "calce_cs2_35": set(),
}


@pytest.mark.parametrize("entry", NOT_YET_MET)
def test_no_target_that_was_met_with_a_generic_model_is_lost(entry):
    assert set(tomllib.loads(shared("data/unknown.toml").read_text())) == {"targets", *NOT_YET_MET}
    command = [sys.executable, shared("score_unknown.py"), "--only", entry]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert re.search(r"(?m)^[1-9]\d* of \d+ targets met", done.stdout), done.stdout + done.stderr
    assert set(re.findall(r"(?m)^\S+ +(\S+) .* MISSED$", done.stdout)) <= NOT_YET_MET[entry], done.stdout


@pytest.mark.parametrize(
    "pattern", ["capacity/scut_vehicle8/*", "capacity/leafspy_2017/*", "*/leaf_module/*", "ends/venus_home/*"]
)
def test_real_packs_get_their_capacity_and_their_ends(pattern):
    assert_checks_hold("check_field.py", pattern)


def test_an_lfp_pack_that_is_charged_to_3_45_v_is_full():
    assert_checks_hold("check_situations.py", "absorption_at_345")
