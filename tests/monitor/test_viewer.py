"""A pack's figures against plain numpy, and snapshots that share nothing with the monitor's one look."""

import dataclasses

import numpy as np
import pytest

from bmsd.alarms import peers
from bmsd.documents import pack_document
from bmsd.monitor import viewer
from bmsd.snapshot.pack import FAULTY, OK
from tests.monitor.rig import HOUR_S, MINUTE_S, Rig
from tests.store.samples import sample


def test_a_snapshot_stays_as_it_was_while_the_monitor_goes_on():
    rig = Rig(4, period_s=10).run(10 * MINUTE_S)
    snapshot = rig.monitor.snapshot()
    document = pack_document(snapshot)
    rig.run(HOUR_S)
    assert pack_document(snapshot) == document != rig.document
    arrays = [getattr(part, each.name) for part in (snapshot, snapshot.cells) for each in dataclasses.fields(part)]
    assert not any(array.flags.writeable for array in arrays if isinstance(array, np.ndarray))


def test_looks_for_alarms_make_no_snapshots(monkeypatch):
    rig = Rig(4, period_s=10, limits={"max_voltage_v": 3.6})
    with monkeypatch.context() as patch:
        patch.setattr(viewer, "Snapshot", None)
        rig.run(HOUR_S)
    assert "over_voltage" in rig.raised


@pytest.mark.parametrize("seed", range(5))
def test_a_string_holds_the_least_charge_and_the_least_room_of_its_sound_cells(seed):
    random = np.random.default_rng(seed)
    soc, capacity_ah, faulty = random.uniform(0.3, 0.7, 9), random.uniform(80, 100, 9), np.arange(9) % 4 == seed % 4
    cells = {"soc": soc, "capacity_ah": capacity_ah, "status": np.where(faulty, FAULTY, OK)}
    found = viewer.recounted(sample(cell_count=9, cells=cells))
    charge_ah, room_ah = ((share * capacity_ah)[~faulty].min() for share in (soc, 1 - soc))
    assert found.counted.tolist() == (~faulty).tolist()
    assert (found.capacity_ah, found.soc) == pytest.approx((charge_ah + room_ah, charge_ah / (charge_ah + room_ah)))


@pytest.mark.parametrize("count", [3, 4, 5, 96])
def test_cells_are_compared_with_the_median_of_those_that_are_known(count):
    random = np.random.default_rng(count)
    values, sound = (
        np.append(random.normal(size=count).round(1), [np.nan, np.inf, 50.0]),
        np.arange(count + 3) < count + 2,
    )
    difference, least, middle = peers._compare(values, np.zeros(count + 3), sound, own_share=1.0)
    assert middle == np.median(values[:count])
    np.testing.assert_array_equal(difference, [*(values[:count] - middle), *[np.nan] * 3])
    spread = peers.STD_PER_MEDIAN_DEVIATION * np.median(np.abs(values[:count] - middle))
    assert least == pytest.approx(peers.SIGMAS * spread)
