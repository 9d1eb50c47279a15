"""History, episodes and lifetime, as a client gets them from a replayed table."""

import csv
import json

import numpy as np
import pytest
from pydantic import TypeAdapter
from websockets.exceptions import InvalidStatus

from bmsd.life_documents import EpisodeDocument, LifetimeDocument
from bmsd.snapshot.peaks import Peaks
from harness.process import PATIENCE_S, serving
from tests.analytics.tables import CELLS, START_S, Table

PACK = "/api/v1/packs/van"
TABLE = Table((5, 0), (30, 40), (20, 0), (40, -25), (1440, None), (10, 30))
MINUTES = [(0, 40), (40, 100), (100, 2000)]
"""Spans that hold one of its episodes each."""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serving("replay", *TABLE.write(tmp_path_factory.mktemp("table")), "--serve") as service:
        service.wait_for_output("Still serving")
        yield service


def table_of(service, path, **params):
    return list(csv.DictReader(service.get(path, params=params | {"format": "csv"}).text.splitlines()))


def test_the_episodes_add_up_to_the_rows_in_json_and_in_csv(service):
    found = service.json(f"{PACK}/episodes")
    assert TypeAdapter(list[EpisodeDocument]).validate_python(found) == found
    assert [each["kind"] for each in found] == ["discharge", "charge", "discharge"]
    assert [each["wh"] for each in found] == pytest.approx(
        [abs(TABLE.wh[TABLE.rows(START_S + 60 * start, START_S + 60 * end)].sum()) for start, end in MINUTES]
    )
    assert table_of(service, f"{PACK}/episodes") == [{name: str(each[name]) for name in each} for each in found]
    assert service.json(f"{PACK}/episodes", limit=1) == found[-1:]


@pytest.mark.parametrize(
    ("query", "kinds"),
    [
        ("until=2023-11-15", "dc"),
        ("since=2023-11-16", "d"),
        ("since=2023-11-15T00:45:00Z&until=2023-11-15T01:00", "c"),
        ("since=2023-11-15T02:45:00+02:00&until=2023-11-15 03:00:00%2B02:00", "c"),
        (f"since={START_S + 600}&until={START_S + 660}", "d"),
    ],
)
def test_a_range_is_given_in_seconds_or_as_iso_dates(service, query, kinds):
    assert "".join(each["kind"][0] for each in service.json(f"{PACK}/episodes?{query}")) == kinds


def test_history_takes_the_same_dates_and_refuses_others(service):
    points = service.json(f"{PACK}/history?since=2023-11-15T00:10Z&until=2023-11-15T00:11Z")["points"]
    assert [point["time_s"] - START_S for point in points] == list(range(600, 661, 10))
    for wrong in ("15.11.2023", "2023-13-01", "", "nan"):
        refusal = service.get(f"{PACK}/history", params={"since": wrong})
        assert (refusal.status_code, refusal.json()["detail"][:9]) == (422, "since is ")


def test_a_coarse_history_and_the_lifetime_keep_the_extremes(service):
    [point] = service.json(f"{PACK}/history", step=1e7)["points"]
    life = service.json(f"{PACK}/lifetime")
    assert TypeAdapter(LifetimeDocument).validate_python(life) == life
    recording = service.json("/dashboard/status")["recordings"]["van"]
    for each in (point, life, recording):
        assert [each[name] for name in Peaks._fields] == pytest.approx(TABLE.peaks())
    assert (recording["ended"], recording["end_s"]) == (True, TABLE.time_s[-1])
    assert life["charged_wh"] == pytest.approx(-TABLE.wh[TABLE.wh < 0].sum(), abs=0.01)


def test_one_request_gives_every_cells_history(service):
    found = service.json(f"{PACK}/history", cell="all")
    assert found["time_s"] == TABLE.time_s.tolist()
    assert np.array(found["cells"]["voltage_v"]) == pytest.approx(TABLE.voltage_v, abs=1.3e-4)
    one = service.json(f"{PACK}/history", cell=2)["points"]
    for name, rows in found["cells"].items():
        assert [row[2] for row in rows] == pytest.approx([point[name] for point in one], abs=1e-9)
    rows = table_of(service, f"{PACK}/history", cell="all")
    assert [(row["cell"], float(row["soc"])) for row in rows[-CELLS:]] == [
        (str(cell), soc) for cell, soc in enumerate(found["cells"]["soc"][-1])
    ]


def test_the_stream_can_leave_out_the_cells(service):
    with service.stream("van", "?cells=false") as stream:
        assert [json.loads(stream.recv(PATIENCE_S))] == service.json("/api/v1/packs")
    with pytest.raises(InvalidStatus, match="422"), service.stream("van", "?cells=some"):
        pass
