"""Faults of random size and moment, in packs of random chemistry, use and sampling rate."""

import math

import pytest

from harness.random_faults import KINDS, false_alarms, random_use, try_fault

LFP_HOUSE = 8


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 4, 6, 7, LFP_HOUSE))])
def test_a_healthy_pack_is_quiet_and_its_faults_are_found(seed):
    use = random_use(seed)
    findings = {kind: try_fault(use, kind, seed) for kind in KINDS}
    assert false_alarms(use) == {}, use.about
    assert [kind for kind, each in findings.items() if math.isnan(each.delay_s)] == [], use.about
    assert [kind for kind, each in findings.items() if not each.soc_in_band] == [], use.about
