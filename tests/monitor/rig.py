"""A simulated pack with a monitor listening, for the tests of alarms and answers."""

import dataclasses

from bmsd.decode.decoder import Decoder
from bmsd.documents import pack_document
from bmsd.monitor.monitor import Monitor
from bmsd.sim.pack import SimulatedPack

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86_400


class Rig:
    """Healthy unless told. `limits` and `spec` change what the monitor is told, and the rest goes to the simulator."""

    def __init__(self, cell_count=8, *, limits=None, spec=None, faults=(), **settings):
        self.pack = SimulatedPack(cell_count, faults=faults, **settings)
        limits = dataclasses.replace(self.pack.spec.limits, **limits or {})
        self.spec = dataclasses.replace(self.pack.spec, limits=limits, **spec or {})
        self.monitor, self._decoder = Monitor(self.spec), Decoder(self.pack.spec)

    def run(self, seconds, current_a=None, change=None):
        """`change(readings)` alters them in place, as a sensor would."""
        if current_a is not None:
            self.pack.hold_current(current_a)
        readings = self._decoder.decode(self.pack.advance(seconds))
        if change:
            change(readings)
        self.monitor.feed(readings)
        return self

    def run_until(self, phase):
        while self.pack.truth().phase != phase:
            self.run(MINUTE_S)
        return self

    @property
    def active(self):
        return {(alarm.kind, alarm.cell): alarm for alarm in self.monitor.snapshot().alarms}

    @property
    def raised(self):
        return {kind: count for kind, count in self.monitor.snapshot().alarms_raised.items() if count}

    @property
    def document(self):
        return pack_document(self.monitor.snapshot())


def of(readings, kind, index=None):
    """Which readings are of this kind, and of this cell or sensor."""
    return (readings["kind"] == kind) & (index is None or readings["index"] == index)
