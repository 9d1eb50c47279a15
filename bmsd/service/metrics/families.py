"""The metrics of packs and cells. By Prometheus's rules they are in base units: coulombs, joules and ratios.

Lifetime totals are gauges. After a power cut they go back to the last checkpoint, and Prometheus would take that
small step of a counter for a reset, and the whole lifetime for an increase.
"""

from typing import NamedTuple

COULOMBS_PER_AH = JOULES_PER_WH = 3600.0


class Family(NamedTuple):
    name: str
    help: str
    field: str
    """The value's name in the pack's document, its extremes, or the cells' arrays."""
    factor: float = 1


PACK_FAMILIES = (
    Family("last_frame_timestamp_seconds", "When the last frame came, on the source's clock.", "time_s"),
    Family("current_amperes", "Current, positive on discharge.", "current_a"),
    Family("voltage_volts", "The sum of the cells' voltages.", "voltage_v"),
    Family("soc_ratio", "State of charge, as a share of the present capacity.", "soc"),
    Family("soc_stddev_ratio", "Standard deviation of the state of charge.", "soc_std"),
    Family("bms_soc_ratio", "State of charge, as the BMS gives it.", "bms_soc"),
    Family("bms_soh_ratio", "State of health, as the BMS gives it.", "bms_soh"),
    Family("odometer_meters", "The vehicle's mileage.", "odometer_km", 1000),
    Family("capacity_coulombs", "The charge that the string can deliver from full.", "capacity_ah", COULOMBS_PER_AH),
    Family("capacity_stddev_coulombs", "Standard deviation of the capacity.", "capacity_std_ah", COULOMBS_PER_AH),
    Family("rated_capacity_coulombs", "The capacity in the pack file.", "rated_capacity_ah", COULOMBS_PER_AH),
    Family("capacity_fade_ratio", "1 - present capacity / rated capacity.", "capacity_fade"),
    Family("soh_ratio", "State of health: the mean cell's capacity / rated capacity.", "soh"),
    Family("soh_stddev_ratio", "Standard deviation of the state of health.", "soh_std"),
    Family("counted_capacity_coulombs", "The last count from end to end.", "counted_capacity_ah", COULOMBS_PER_AH),
    Family("discharged_coulombs", "Charge taken out, as measured.", "discharged_ah", COULOMBS_PER_AH),
    Family("charged_coulombs", "Charge put in, as measured.", "charged_ah", COULOMBS_PER_AH),
    Family("equivalent_cycles", "Charge in and out, in cycles of the rating.", "equivalent_full_cycles"),
    Family("energy_joules", "The energy left.", "energy_wh", JOULES_PER_WH),
    Family("energy_stddev_joules", "Standard deviation of the energy left.", "energy_std_wh", JOULES_PER_WH),
    Family("time_to_empty_seconds", "While discharging, at the recent load.", "time_to_empty_s"),
    Family("time_to_full_seconds", "While charging.", "time_to_full_s"),
    Family("balancing_gain_coulombs", "Capacity that balancing would add.", "balancing_gain_ah", COULOMBS_PER_AH),
    Family("min_cell_voltage_volts", "The lowest cell's voltage.", "min_cell_voltage_v"),
    Family("max_cell_voltage_volts", "The highest cell's voltage.", "max_cell_voltage_v"),
    Family("min_cell_temperature_celsius", "The coldest cell's temperature.", "min_temperature_c"),
    Family("max_cell_temperature_celsius", "The warmest cell's temperature.", "max_temperature_c"),
    Family("min_cell_soc_ratio", "The emptiest cell's state of charge.", "min_cell_soc"),
    Family("max_cell_soc_ratio", "The fullest cell's state of charge.", "max_cell_soc"),
    Family("max_cell_capacity_fade_ratio", "The smallest cell's capacity fade.", "max_capacity_fade"),
    Family("max_cell_resistance_growth_ratio", "The worst cell's resistance growth.", "max_resistance_growth"),
)
"""Each name follows `bmsd_pack_`."""

CELL_FAMILIES = (
    Family("voltage_volts", "The last plausible reading.", "voltage_v"),
    Family("temperature_celsius", "Temperature.", "temperature_c"),
    Family("soc_ratio", "State of charge, as a share of the present capacity.", "soc"),
    Family("soc_stddev_ratio", "Standard deviation of the state of charge.", "soc_std"),
    Family("resistance_ohms", "Series resistance, at the present state of charge and temperature.", "r0_ohm"),
    Family("resistance_stddev_ohms", "Standard deviation of the resistance.", "r0_std_ohm"),
    Family("resistance_growth_ratio", "Resistance / the cell model's resistance - 1.", "resistance_growth"),
    Family("resistance_rise_ratio", "Resistance / the cell's own first resistance - 1.", "resistance_rise"),
    Family("capacity_coulombs", "Present capacity.", "capacity_ah", COULOMBS_PER_AH),
    Family("capacity_stddev_coulombs", "Standard deviation of the capacity.", "capacity_std_ah", COULOMBS_PER_AH),
    Family("rejected_readings", "Readings thrown away as impossible or as spikes.", "rejected"),
)
"""Each name follows `bmsd_cell_`."""
