"""Faults of random size and moment, in packs of random chemistry, use and sampling rate."""

import math

import pytest

from harness.random_faults import KINDS, false_alarms, random_use, try_fault

LFP_HOUSE = 8


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 4, 6, 7))])
def test_a_healthy_pack_is_quiet_and_its_faults_are_found(seed):
    use = random_use(seed)
    findings = {kind: try_fault(use, kind, seed) for kind in KINDS}
    assert false_alarms(use) == {}, use.about
    assert [kind for kind, each in findings.items() if math.isnan(each.delay_s)] == [], use.about
    assert [kind for kind, each in findings.items() if not each.soc_in_band] == [], use.about


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Cell: shifted by 150 to 500 mV", "Current: reversed"])
def test_an_lfp_pack_at_a_houses_small_currents_is_quiet_and_its_faults_are_found(kind):
    use = random_use(LFP_HOUSE)
    assert use.about.startswith("house, generic-lfp")
    assert false_alarms(use) == {}
    finding = try_fault(use, kind, LFP_HOUSE)
    assert not math.isnan(finding.delay_s)
    assert finding.soc_in_band
