"""Simulated packs in everyday use, and the alarms that they raise."""

from bmsd.monitor.pipeline import Pipeline
from bmsd.sim.pack import SimulatedPack

HOUR_S, DAY_S = 3600, 86_400
DAILY = {"parked_s": 10 * HOUR_S, "period_s": 10}
"""About one drive and one charge a day, on a bus that sends each cell every 10 s."""
HEALTHY_PACKS = 20


def healthy_pack(seed):
    """The seeds take turns through sizes, chemistries, ages, climates, and a BMS's ways of balancing."""
    return SimulatedPack(
        (96, 16, 48, 4, 96)[seed % 5],
        seed,
        faults=(),
        cell_model=("generic-nca", "generic-nmc", "generic-lfp", "generic-nca")[seed % 4],
        capacity_ah=(60, 20)[seed // 10 % 2],  # the smaller pack is bled three times as fast
        balancing=("unflagged", "flagged", "off")[seed % 3],
        fade=(0.0, 0.08, 0.2)[seed // 3 % 3],
        ambient_c=(20, 8, 32)[seed // 2 % 3],
        **DAILY,
    )


def alarms_raised(pack, days):
    """Every alarm as (kind, cell, hours from the start until it was raised), to the nearest five minutes at first."""
    pipeline, start_s, raised = Pipeline(pack.spec), pack.time_s, []
    while (elapsed_s := pack.time_s - start_s) < days * DAY_S:
        pipeline.feed(pack.advance(HOUR_S if elapsed_s >= 6 * HOUR_S else 300))
        begun = [alarm for alarm in pipeline.monitor.take_alarm_events() if alarm.until_s is None]
        raised += [(alarm.kind, alarm.cell, (pack.time_s - start_s) / HOUR_S) for alarm in begun]
    return raised
