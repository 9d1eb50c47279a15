import cantools
import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus.frames import concatenate
from bmsd.decode.decoder import Decoder
from bmsd.packfile.bundled import FOLDER
from bmsd.readings import BALANCING
from bmsd.sim.cells import Fault
from bmsd.sim.pack import START_S, SimulatedPack

HOUR_S = 3600


def follow(pack, seconds, step_s):
    truths = []
    for _ in range(round(seconds / step_s)):
        pack.advance(step_s)
        truths.append(pack.truth())
    return truths


def decoded(frames):
    """By cantools, from the DBC that users get."""
    database = cantools.database.load_file(FOLDER / "bmsd/bmsd.dbc")
    for time_s, can_id, _, data, _ in frames.rows():
        yield time_s, database.get_message_by_frame_id(can_id).name, database.decode_message(can_id, data)


@pytest.mark.parametrize("period_s", [1.0, 0.3, 7.0])
def test_frames_and_truth_do_not_depend_on_how_time_is_cut(period_s):
    whole, cut = (SimulatedPack(10, seed=3, period_s=period_s) for _ in range(2))
    steps_ms = np.diff([0, *np.sort(np.random.default_rng(0).integers(0, 400_000, 200)), 400_000])
    assert list(whole.advance(400).rows()) == list(concatenate(cut.advance(ms / 1000) for ms in steps_ms).rows())
    assert np.array_equal(whole.truth().soc, cut.truth().soc)


def test_another_seed_is_another_pack():
    assert not np.allclose(SimulatedPack(8, seed=1).truth().capacity_ah, SimulatedPack(8, seed=2).truth().capacity_ah)


@pytest.mark.parametrize("cell_count", [1, 4, 50, 1000])
def test_the_dbc_reads_every_cell_within_its_sensors_error(cell_count):
    pack = SimulatedPack(cell_count)
    pack.advance(60)
    frames = pack.advance(1)
    assert np.all(np.diff(frames.time_s) > 0)
    assert pack.time_s - 1 <= frames.time_s[0] < frames.time_s[-1] < pack.time_s
    found = {"CellVoltage": {}, "CellTemperature": {}}
    for _, name, signals in decoded(frames):
        if name == "PackStatus":
            status = signals
        elif (stem := name.removesuffix("s")) in found:
            found[stem] |= {3 * signals["Group"] + k: signals[f"{stem}{k}"] for k in range(3)}
    truth = pack.truth()
    for stem, true, tolerance in (("CellVoltage", truth.voltage_v, 0.004), ("CellTemperature", truth.temperature_c, 2)):
        values = [found[stem][cell] for cell in range(len(found[stem]))]
        assert values[:cell_count] == pytest.approx(true, abs=tolerance)
        assert all(padding == "Invalid" for padding in values[cell_count:])
    assert status["PackCurrent"] == pytest.approx(truth.current_a, abs=2)
    assert status["PackVoltage"] == pytest.approx(truth.voltage_v.sum(), abs=0.001)


def test_the_current_on_the_bus_accounts_for_the_charge_that_the_cells_lose():
    pack = SimulatedPack(3, faults=(), period_s=2)
    pack.advance(2)
    before = pack.truth()
    drawn_ah = sum(s["PackCurrent"] for _, name, s in decoded(pack.advance(900)) if name == "PackStatus") * 0.2 / HOUR_S
    assert drawn_ah > 5
    assert (before.soc - pack.truth().soc) * before.capacity_ah == pytest.approx([drawn_ah] * 3, rel=0.02)


@pytest.mark.parametrize("cell_model", ["generic-nca", "generic-nmc", "generic-lfp"])
def test_it_drives_charges_and_rests_for_ever_within_the_cells_limits(cell_model):
    pack = SimulatedPack(8, cell_model=cell_model)
    truths = follow(pack, 16 * HOUR_S, 30)
    charging = np.array([truth.phase == "charging" for truth in truths])
    assert np.count_nonzero(np.diff(charging.astype(int)) == -1) >= 2
    assert {truth.phase for truth in truths[len(truths) // 2 :]} == {"driving", "resting", "charging"}
    soc, voltage_v = (np.array([getattr(truth, name) for truth in truths]) for name in ("soc", "voltage_v"))
    assert 0.1 < soc.min() < 0.2
    assert 0.9 < soc.max() < 1.001
    assert pack.spec.cell.min_voltage_v < voltage_v.min()
    assert voltage_v[charging].max() < pack.spec.cell.max_voltage_v + 0.01


def test_a_charge_is_constant_current_and_then_constant_voltage():
    pack = SimulatedPack(8, soc=0.1)
    charge = [truth for truth in follow(pack, 3 * HOUR_S, 30) if truth.phase == "charging"][1:]
    steady = [truth for truth in charge if truth.current_a == -30]
    tapering = [truth for truth in charge if -25 < truth.current_a < -4]
    assert min(len(steady), len(tapering)) > 10
    assert [truth.voltage_v.max() for truth in tapering] == pytest.approx([4.19] * len(tapering), abs=0.005)


def test_each_fault_changes_its_own_cell_by_its_size():
    faults = [Fault(1, high_resistance=0.5), Fault(2, low_capacity=0.2), Fault(3, self_discharge=0.24)]
    sound, faulty = SimulatedPack(5, faults=()), SimulatedPack(5, faults=faults)
    assert faulty.truth().r0_ohm / sound.truth().r0_ohm == pytest.approx([1, 1.5, 1, 1, 1])
    assert faulty.truth().capacity_ah / sound.truth().capacity_ah == pytest.approx([1, 1, 0.8, 1, 1])
    leaking, sound = SimulatedPack(5, faults=faults[2:]), SimulatedPack(5, faults=())
    lost = follow(sound, 360, 360)[0].soc - follow(leaking, 360, 360)[0].soc
    assert lost - lost[0] == pytest.approx([0, 0, 0, 0.001, 0], abs=2e-5)


def test_cells_age_with_the_cycles_that_they_do():
    pack = SimulatedPack(4, faults=(), fade=0, fade_per_cycle=0.005, period_s=10)
    new_ah = pack.truth().capacity_ah
    truths = follow(pack, 24 * HOUR_S, 60)
    cycles = np.abs(np.diff([truth.soc[0] for truth in truths])).sum() / 2
    assert (1 - truths[-1].capacity_ah / new_ah).mean() == pytest.approx(0.005 * cycles, rel=0.2)


def test_balancing_draws_cells_together_and_is_flagged_only_if_asked():
    spreads, flagged = {}, {}
    for balancing in ("off", "flagged", "unflagged"):
        pack = SimulatedPack(6, faults=(), soc=0.1, balancing=balancing, parked_s=50 * HOUR_S, period_s=30)
        pack.advance(50 * HOUR_S)
        masks = [s["BalancingMask"] for _, name, s in decoded(pack.advance(5 * HOUR_S)) if name == "CellBalancing"]
        flagged[balancing] = np.bitwise_or.reduce(masks, initial=0) if masks else None
        before = pack.truth().soc
        pack.advance(40 * HOUR_S)
        spreads[balancing] = np.ptp(pack.truth().soc)
    assert spreads["flagged"] == spreads["unflagged"] < spreads["off"] / 2
    assert flagged["off"] is flagged["unflagged"] is None
    assert flagged["flagged"] >> before.argmax() & 1
    assert not flagged["flagged"] >> before.argmin() & 1


def test_the_bundled_pack_reads_each_cells_balancing_flag():
    pack = SimulatedPack(60, faults=(), soc=0.1, period_s=30)
    while abs(pack.truth().current_a) > 3 or pack.truth().soc.max() < 0.9:
        pack.advance(30)
    frames = pack.advance(30)
    masks = [signals["BalancingMask"] for _, name, signals in decoded(frames) if name == "CellBalancing"]
    readings = Decoder(pack.spec).decode(frames)
    flags = readings[readings["kind"] == BALANCING]
    assert flags["index"].tolist() == list(range(60))
    assert flags["value"].tolist() == [masks[cell // 48] >> cell % 48 & 1 for cell in range(60)]
    assert 0 < flags["value"].sum() < 60


def test_the_pack_file_is_the_same_whatever_the_truth():
    sound, worn = SimulatedPack(4, faults=(), fade=0), SimulatedPack(4, seed=5, fade=0.3)
    assert sound.spec.cell.digest == worn.spec.cell.digest
    assert sound.advance(0.05).time_s[0] == START_S


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"cell_count": 0}, "number of cells is 0"),
        ({"cell_count": 5000}, "from 1 to 4096"),
        ({"seed": -1}, "seed"),
        ({"fade": 8}, "fade is 8"),
        ({"ambient_c": float("nan")}, "ambient"),
        ({"period_s": 0}, "period"),
        ({"capacity_ah": 1e5}, "capacity"),
        ({"faults": [Fault(96)]}, "cells 0 to 95"),
    ],
)
def test_a_setting_out_of_range_is_named(settings, said):
    with pytest.raises(BmsdError, match=said):
        SimulatedPack(**settings)
