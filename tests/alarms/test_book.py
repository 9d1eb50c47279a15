import json

import numpy as np
import pytest

from bmsd.alarms.book import AlarmBook
from bmsd.snapshot.alarm import Alarm, causes

HOUR_S = 3600


def look(book, time_s, volts):
    """Over 4.2 V is an alarm, and over 4.3 V a critical one."""
    volts = np.array(volts)
    message = "Cell {} reached {} V".format
    book.judge(
        "over_voltage",
        time_s,
        volts > 4.2,
        volts < 4.15,
        lambda cell: message(cell, volts[cell]),
        value=volts,
        critical=volts > 4.3,
    )
    return book


def news(book):
    return [(event, [entry.cell for entry in entries]) for event, entries in book.take_notices()]


def test_cells_that_cross_together_are_one_alarm_with_an_entry_each():
    book = look(look(AlarmBook(), 0, [4.21, 4.22, 4.0]), 600, [4.21, 4.22, 4.23])
    assert sorted(alarm.cell for alarm in book.active) == [0, 1, 2]
    assert len({alarm.id for alarm in book.active}) == book.raised["over_voltage"] == 1
    assert news(look(book, 700, [4.0, 4.22, 4.0])) == [("start", [1])]
    assert news(look(book, 800, [4.0, 4.0, 4.0])) == [("end", [2, 1, 0])]


def test_a_cell_that_crosses_much_later_is_not_lost_in_the_old_alarm():
    book = look(look(AlarmBook(), 0, [4.21, 4.0]), 5 * HOUR_S, [4.21, 4.21])
    assert len(causes(book.active)) == book.raised["over_voltage"] == 2


@pytest.mark.parametrize(("away_s", "count"), [(HOUR_S - 1, 1), (HOUR_S + 1, 2)])
@pytest.mark.parametrize("restarted", [False, True])
def test_a_cause_that_returns_within_an_hour_keeps_its_id_and_its_worst(away_s, count, restarted):
    book = look(look(AlarmBook(), 0, [4.25]), 100, [4.0])
    (first,) = book.past
    if restarted:
        saved, book = json.loads(json.dumps([book.save(), book.save_ended(100)])), AlarmBook()
        book.restore(*saved)
    (second,) = look(book, 100 + away_s, [4.21]).active
    assert len({first.id, second.id}) == count == book.raised["over_voltage"] + restarted
    assert second.worst == (4.25 if count == 1 else 4.21)


def test_the_message_follows_the_worst_value_and_not_the_last():
    book = AlarmBook()
    for time_s, volts in enumerate((4.21, 4.26, 4.22, 4.18)):
        (alarm,) = look(book, time_s, [volts]).active
    assert (alarm.message, alarm.worst, alarm.since_s) == ("Cell 0 reached 4.26 V", 4.26, 0)


def test_acknowledging_holds_for_the_cause_until_it_turns_critical():
    book = look(AlarmBook(), 0, [4.21, 4.0])
    alarm_id = book.active[0].id
    assert book.acknowledge("another", 5) == []
    book.acknowledge(alarm_id, 10)
    book.acknowledge(alarm_id, 20)
    assert [alarm.acknowledged_s for alarm in look(book, 30, [4.25, 4.21]).active] == [10, 10]
    look(book, 40, [4.25, 4.31])
    assert [(alarm.severity, alarm.acknowledged_s) for alarm in book.active] == [("warning", None), ("critical", None)]
    assert news(book) == [("start", [0]), ("escalate", [1, 0])]
    book.acknowledge(alarm_id, 50)
    assert [alarm.acknowledged_s for alarm in look(book, 60, [4.25, 4.4]).active] == [50, 50]


def test_neighbours_share_a_sense_wire_but_each_weak_cell_is_its_own_cause():
    book = AlarmBook()
    for kind in ("voltage_sensor", "low_capacity"):
        for cell, since_s in ((4, 0), (5, 900), (9, 1800)):
            book.begin(kind, cell, "", since_s)
    assert book.raised == {"voltage_sensor": 2, "low_capacity": 3}


def test_a_replaced_cell_starts_a_new_alarm():
    book = AlarmBook()
    book.begin("low_capacity", 1, "", 0)
    book.forget_cell(1, 10)
    book.begin("low_capacity", 1, "", 20)
    assert book.raised == {"low_capacity": 2}


def test_a_flood_saved_before_alarms_had_ids_comes_back_as_one_alarm():
    book, fields = AlarmBook(), {"kind": "over_voltage", "message": "", "until_s": None}
    book.restore([fields | {"cell": cell, "since_s": 30.0 * cell} for cell in range(88)])
    assert [len(entries) for entries in causes(book.active)] == [88]


def test_the_gravest_comes_first():
    ordered = [
        Alarm("thermal_event", None, "", 6),
        Alarm("under_voltage", 1, "", 5, critical=True, worst=1.2),
        Alarm("under_voltage", 2, "", 4, critical=True, worst=1.9),
        Alarm("over_voltage", 3, "", 3),
        Alarm("low_capacity", 0, "", 2),
        Alarm("bus_silent", None, "", 1),
    ]
    assert causes(reversed(ordered)) == [[alarm] for alarm in ordered]
