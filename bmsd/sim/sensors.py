"""The simulated BMS's sensors: each has a fixed error, noise, and a resolution."""

import numpy as np

from bmsd.arrays import Floats, Records
from bmsd.sim.encoder import Measured

# (the standard deviation of the fixed error, that of the noise, the step)
VOLTAGE_V = (0.0007, 0.0005, 0.001)
TEMPERATURE_C = (0.4, 0.1, 0.1)
CURRENT_C_RATE = (0.001, 0.002, 0.001)
CURRENT_GAIN_STD = 0.003


class _Channels:
    """Sensors of one kind. They have their own random stream, so the noise does not depend on batch sizes."""

    def __init__(self, count: int, errors: tuple[float, float, float], random: np.random.Generator) -> None:
        offset_std, self._noise_std, self._step = errors
        self._offsets = offset_std * random.standard_normal(count)
        self._random = random.spawn(1)[0]

    def measure(self, true: Floats) -> Floats:
        noisy = true + self._offsets + self._noise_std * self._random.standard_normal(true.shape)
        return np.asarray(np.rint(noisy / self._step) * self._step)


class Sensors:
    def __init__(self, cell_count: int, capacity_ah: float, random: np.random.Generator) -> None:
        self._capacity_ah = capacity_ah
        self._gain = 1 + CURRENT_GAIN_STD * random.standard_normal()
        self._current = _Channels(1, CURRENT_C_RATE, random)
        self._voltages = _Channels(cell_count, VOLTAGE_V, random)
        self._temperatures = _Channels(cell_count, TEMPERATURE_C, random)

    def measure(self, rounds: Records, samples: Records) -> Measured:
        """What the BMS reads, given the plant's ROUND and SAMPLE records."""
        return Measured(
            current_a=self._current.measure(self._gain * rounds["current_a"] / self._capacity_ah) * self._capacity_ah,
            pack_voltage_v=rounds["pack_voltage_v"],
            bms_soc=rounds["bms_soc"],
            voltage_v=self._voltages.measure(samples["voltage_v"]),
            temperature_c=self._temperatures.measure(samples["temperature_c"]),
            bleeding=samples["bleeding"],
        )
