"""The same work as one would write it with python-can, cantools and filterpy.

Run as a module, it reads and decodes an slcan channel: `python -m benchmarks.speed.peer CHANNEL DBC`.
"""

import itertools
import math
import sys

import can
import cantools
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

SOC, HYSTERESIS, R0, INVERSE_CAPACITY = 0, 4, 5, 6
PAIRS = slice(1, 4)
TIME_CONSTANTS_S = np.array([3.0, 30.0, 300.0])
PAIR_OHM, HYSTERESIS_V = 2e-4, 0.005
OCV_SOC = np.linspace(0, 1, 11)
OCV_V = np.array([3.0, 3.35, 3.46, 3.55, 3.61, 3.68, 3.78, 3.87, 3.95, 4.06, 4.18])
OCV_SLOPE = np.diff(OCV_V) / np.diff(OCV_SOC)


class CellFilter:
    """Seven states: SOC, three RC voltages, hysteresis, R0 and the inverse of the capacity. It ignores temperature."""

    def __init__(self, capacity_ah):
        self.ekf = ekf = ExtendedKalmanFilter(dim_x=7, dim_z=1)
        ekf.x = np.array([0.8, 0, 0, 0, 0, 4e-4, 1 / capacity_ah])
        ekf.P = np.diag([0.1, 1e-4, 1e-4, 1e-4, 0.1, 1e-8, 1e-7])
        ekf.Q = np.diag([1e-10, 1e-8, 1e-8, 1e-8, 1e-6, 1e-16, 1e-16])
        ekf.R = np.array([[1e-4]])
        ekf.B = np.eye(7)
        self._jacobian = np.array([[0, -1, -1, -1, HYSTERESIS_V, 0, 0]], float)
        self._drive = np.zeros(7)

    def step(self, dt_s, charge_as, current_a, voltage_v):
        ekf, decay = self.ekf, np.exp(-dt_s / TIME_CONSTANTS_S)
        memory = math.exp(-abs(charge_as) / 72 * ekf.x[INVERSE_CAPACITY])
        ekf.F[1, 1], ekf.F[2, 2], ekf.F[3, 3] = decay
        ekf.F[HYSTERESIS, HYSTERESIS], ekf.F[SOC, INVERSE_CAPACITY] = memory, -charge_as / 3600
        self._drive[PAIRS] = (1 - decay) * PAIR_OHM * current_a
        self._drive[HYSTERESIS] = math.copysign(1 - memory, -charge_as)
        ekf.predict(self._drive)
        ekf.update(voltage_v, self._slopes, self._voltage, args=current_a, hx_args=current_a)

    def _slopes(self, x, current_a):
        self._jacobian[0, SOC] = OCV_SLOPE[min(max(int(10 * x[SOC]), 0), 9)]
        self._jacobian[0, R0] = -current_a
        return self._jacobian

    def _voltage(self, x, current_a):
        return np.interp(x[SOC], OCV_SOC, OCV_V) - x[PAIRS].sum() + HYSTERESIS_V * x[HYSTERESIS] - x[R0] * current_a


def decoded(log, dbc, count):
    """The time and the signals of a log's first frames."""
    with can.CanutilsLogReader(log) as reader:
        for message in itertools.islice(reader, count):
            yield message.timestamp, dbc.decode_message(message.arbitration_id, message.data, decode_choices=False)


def replay(log, dbc, count, capacity_ah):
    """Each cell's SOC after a log's first frames."""
    filters, marks = {}, {}
    charge_as, current_a, current_s = 0.0, 0.0, None
    for time_s, signals in decoded(log, dbc, count):
        if "PackCurrent" in signals:
            charge_as += current_a * (time_s - (current_s or time_s))
            current_a, current_s = signals["PackCurrent"], time_s
        for name, value in signals.items():
            if name.startswith("CellVoltage"):
                if name not in filters:
                    filters[name], marks[name] = CellFilter(capacity_ah), (time_s, charge_as)
                filters[name].step(time_s - marks[name][0], charge_as - marks[name][1], current_a, value)
                marks[name] = time_s, charge_as
    return [cell.ekf.x[SOC] for cell in filters.values()]


def listen(channel, dbc_path):
    """Says how many frames it has decoded, after every thousand."""
    dbc = cantools.database.load_file(dbc_path)
    with can.Bus(interface="slcan", channel=channel, sleep_after_open=0) as bus:
        print(0, flush=True)
        for count, message in enumerate(bus, 1):
            dbc.decode_message(message.arbitration_id, message.data, decode_choices=False)
            if count % 1000 == 0:
                print(count, flush=True)


if __name__ == "__main__":
    listen(*sys.argv[1:])
