"""How wrong the model may be, and how far a reading is to be trusted."""

from bmsd.arrays import Record
from bmsd.cell.circuit import clamp, ocv
from bmsd.cell.layout import ERROR, HYSTERESIS_V, LINEAR, SATURATING
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.state import ADDED_R0, GROWTH, INVERSE_SOH, OFFSET, SIZE, STATES
from bmsd.jit import inlined
from bmsd.lanes.numbers import maximum, minimum, sqrt


@inlined
def model_errors(
    work: Record, model: Record, soc: float, polarisation_v: float, untested_v: float
) -> tuple[float, float]:
    """The passing and the lasting error's standard deviations, in volts."""
    elements, vector, table_v = work.elements, work.vector, work.error_share * work.elements[ERROR]
    fade = maximum(1 - 1 / vector[INVERSE_SOH], 0.0)
    slope_v = minimum((ocv(model, soc + 0.005) - ocv(model, soc - 0.005)) * 100, tuning.MOST_SLOPE_V)
    doubtful_v = polarisation_v * sqrt(tuning.SHAPE_ERROR**2 + model.resistance_error**2)
    empty_soc = (tuning.LASTING_SOC + tuning.SOC_PER_OCV_V * model.ocv_error_v) * (1 - soc)
    model_ohm = elements[LINEAR] + elements[SATURATING] * model.one_c_saturation
    unlike = minimum(abs(vector[ADDED_R0] / model_ohm - vector[GROWTH]), 1.0)
    passing = (
        tuning.PASSING_FLOOR_V**2
        + (tuning.PASSING_SHARE * table_v) ** 2
        + (tuning.PASSING_OCV * model.ocv_error_v) ** 2
        + (tuning.PASSING_POLARISATION * doubtful_v) ** 2
        + (tuning.UNTESTED_SHARE * untested_v) ** 2
        + (tuning.PASSING_SOC * slope_v) ** 2
        + (tuning.AGEING_PASSING_V * fade) ** 2
    )
    lasting = (
        tuning.SENSOR_BIAS_V**2
        + (tuning.LASTING_SHARE * table_v) ** 2
        + model.ocv_error_v**2
        + (tuning.LASTING_POLARISATION * doubtful_v) ** 2
        + (tuning.UNTESTED_SHARE * untested_v) ** 2
        + (tuning.UNLIKE_SHARE * unlike * polarisation_v) ** 2
        + (empty_soc * slope_v) ** 2
        + (tuning.LASTING_HYSTERESIS * elements[HYSTERESIS_V]) ** 2
        + (tuning.AGEING_LASTING_V * fade) ** 2
        + (tuning.AGEING_POLARISATION * fade * doubtful_v) ** 2
    )
    return sqrt(passing), sqrt(lasting)


@inlined
def reading_noise(work: Record, state: Record, step: Record) -> float:
    """A reading's variance. Errors last, so readings that follow each other closely share one reading's worth."""
    crowding = clamp(tuning.READING_TIME_S / maximum(state.since_reading_s, 1e-6), 1.0, 1e9)
    alone = tuning.SENSOR_STD_V**2 + (tuning.NOISE_SHARE * work.error_v) ** 2
    alone += (tuning.NOISE_LOSS * work.step_ohm * step.current_a) ** 2
    noise: float = crowding * alone * (1 + state.misfit) + (step.current_std_a * work.step_ohm) ** 2
    return noise


@inlined
def free_entries(state: Record, step: Record) -> int:
    """How much of the vector a reading may move. A long rest says nothing new about a cell's health."""
    if not step.learn:
        return STATES
    return OFFSET + 1 if state.resting_s > tuning.LONG_REST_S else SIZE


@inlined
def note_reading(state: Record, task: Record, step: Record, residual_v: float) -> None:
    """Keep count of how badly the voltage has been disagreeing, and keep what a start after a gap will ask."""
    expected = tuning.SENSOR_STD_V**2 + task.error_v**2 + (step.current_std_a * task.step_ohm) ** 2
    share = state.since_reading_s / (state.since_reading_s + tuning.MISFIT_S)
    state.misfit += share * (min(residual_v**2 / expected, tuning.MOST_MISFIT) - state.misfit)
    state.unloaded_v, state.lost_v = step.voltage_v + task.lost_v, task.lost_v
    state.since_reading_s = state.parked_variance = 0.0
