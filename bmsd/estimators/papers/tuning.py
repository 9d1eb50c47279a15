"""What the papers leave open: the noise that their filters assume. One set serves all of them, and all cells."""

PERIOD_S = 1.0
"""Every one of the papers samples once a second."""
MIN_READING_INTERVAL_S = 0.9
"""Readings that come sooner are skipped, so that a fast bus adds no false certainty. It allows for jitter."""

VOLTAGE_STD_V = 0.02
"""A reading's noise. It stands mostly for the error of a circuit with fixed elements."""
SOC_WALK = 1e-5
"""The SOC's process noise over one second: what a noise of about C/30 on the current does."""
PAIR_WALK_V = 3e-4
"""An RC pair's process noise over one second. Over a minute it adds up to a few millivolts."""
HYSTERESIS_WALK_V = 1e-5
"""The hysteresis' process noise over one second: far less than a pair's, as it moves with the charge alone."""
R0_START_STD, R0_WALK = 0.5, 1e-3
"""For a filter with the series resistance as a state: the first doubt about it, and its process noise over one second,
both as shares of the model's value. The noise adds up to 6 % in an hour, enough to follow its climb towards empty."""

VOLTAGE_START_STD = 0.1
"""The standard deviation of a SOC that was read off the first voltage, perhaps under load."""
START_C_RATE = 0.3
"""The current that may have flowed before the start or in a gap, for the uncertainty of the pairs' voltages."""
GAP_C_RATE = 1.0
"""The current that may have flowed in a gap, for the uncertainty of the SOC."""
OFFSET_C_RATE = 1 / 80
"""The current sensor's offset, for the uncertainty that the methods without a covariance report."""
MAX_CURRENT_STD_C_RATE = 10.0
"""The current's standard deviation is capped at this, which already makes the reading worthless."""

MIN_EXCITATION_C_RATE = 0.05
"""Least squares learn, and forget, only from a sample in which the current moved by this much."""
MIN_LEARNED_SAMPLES = 25
"""The cell file's RC pairs are used until the RLS has had this many samples, which is the memory of Guo's RLS.
Its first results are wild, and come just when the filter is most sensitive to them."""
PERIOD_TOLERANCE = 0.25
"""A difference equation holds for intervals within this share of its period."""
RESISTANCE_RANGE = 30.0
"""An identified resistance further than this factor from the cell file's is not believed."""
MAX_POLARISATION = 2.0
"""Identified pairs with more than this times the cell's typical resistance are rejected. Under a steady current they
would mistake an error in the SOC for their own voltage, and the two would diverge together."""
MAX_TIME_CONSTANT_S = 2000.0
"""An identified pair that is slower than this is rejected, for the same reason."""
