"""Replay of the tables that fleets keep, by processor time. The peer does the first rows of the same table."""

import csv
import datetime
import itertools

import numpy as np

from benchmarks.speed.measure import Row, best_rates
from benchmarks.speed.offline import AGREEMENT, PEER_STEPS
from benchmarks.speed.peer import SOC, CellFilter
from bmsd.decode.decoder import Decoder
from bmsd.monitor.pipeline import Replay
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT, TEMPERATURE
from bmsd.sim.pack import SimulatedPack

DAY_S = 86_400
CAPACITY_AH = 150.0
PARKED_S = 9 * 3600
"""Before each charge and after it, which makes about a cycle a day."""
PACK_FILE = """\
cell_count = {cell_count}
cell_model = "generic-nmc"
capacity_ah = {capacity_ah}

[signals]
cell_voltage = {{ signal = "cell_{{n}}", unit = "V" }}
temperature = {{ signal = "temperature", unit = "°C" }}
current = {{ signal = "current", positive = "discharge", unit = "A" }}
"""


def replay(traffic):
    yield _replay("A sparse table: one cell, a row every 10 s for 30 days", *_write(traffic.folder, 1, 10, 30))
    yield _replay("A table of 96 cells, a row every 30 s for 7 days", *_write(traffic.folder, 96, 30, 7))


def _write(folder, cell_count, period_s, days):
    """Gives the table, its pack with a generic model to learn from, and its count of rows."""
    pack = SimulatedPack(cell_count, capacity_ah=CAPACITY_AH, period_s=period_s, parked_s=PARKED_S, balancing="off")
    table, pack_file = (folder / f"{cell_count}_cells.{suffix}" for suffix in ("csv", "toml"))
    pack_file.write_text(PACK_FILE.format(cell_count=cell_count, capacity_ah=CAPACITY_AH), encoding="utf-8")
    decoder, count = Decoder(pack.spec), DAY_S // period_s
    with table.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "current", "temperature", *(f"cell_{index}" for index in range(cell_count))])
        for _ in range(days):
            readings = decoder.decode(pack.advance(DAY_S))
            cells = readings[readings["kind"] == CELL_VOLTAGE].reshape(count, cell_count)
            time_s = cells["time_s"][:, 0]
            current_a, temperature_c = (_last_before(time_s, readings, kind) for kind in (CURRENT, TEMPERATURE))
            values = np.column_stack([current_a, temperature_c.round(), cells["value"]]).round(3)
            times = np.datetime_as_string(time_s.astype(int).astype("datetime64[s]"))
            writer.writerows([time, *row] for time, row in zip(times, values.tolist(), strict=True))
    return table, load_pack(pack_file), days * count


def _last_before(time_s, readings, kind):
    own = readings[(readings["kind"] == kind) & (readings["index"] == 0)]
    return own["value"][np.maximum(own["time_s"].searchsorted(time_s, "right") - 1, 0)]


def _replay(work, table, spec, row_count):
    peer_rows = PEER_STEPS // spec.cell_count
    expected = _soc_after(table, spec, peer_rows)

    def ours():
        for _ in Replay([table], [spec]).play():
            pass
        return row_count

    def theirs():
        soc = np.median(peer(table, peer_rows, spec.cell.capacity_ah))
        assert abs(soc - expected) < AGREEMENT, (soc, expected)
        return peer_rows

    rate, peer_rate = best_rates(ours, theirs)
    return Row(work, f"{rate:,.0f} rows/s, {rate / peer_rate:.1f} times the peer", f"{peer_rate:,.0f} (csv, filterpy)")


def _soc_after(table, spec, row_count):
    run, left = Replay([table], [spec]), row_count * (spec.cell_count + 2)
    for readings in run.batches():
        run.feed(readings[:left])
        if (left := left - len(readings)) <= 0:
            break
    return np.median(run.pipelines[0].monitor.snapshot().cells.soc)


def peer(table, row_count, capacity_ah):
    """Each cell's SOC after a table's first rows, as one would write it with `csv` and filterpy."""
    with table.open(newline="") as file:
        rows = csv.reader(file)
        filters, before = [CellFilter(capacity_ah) for name in next(rows) if name.startswith("cell_")], None
        for time, current, _, *voltages in itertools.islice(rows, row_count):
            now, current_a = datetime.datetime.fromisoformat(time), float(current)
            dt_s, before = (now - (before or now)).total_seconds(), now
            for cell, voltage in zip(filters, voltages, strict=True):
                cell.step(dt_s, current_a * dt_s, current_a, float(voltage))
    return [cell.ekf.x[SOC] for cell in filters]
