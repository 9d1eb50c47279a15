"""Every tuning constant of the joint and the dual EKF. One set serves all cells: what differs is in the cell file.

"Travel" is charge moved either way, and a C-rate is a current, both in rated capacities. A "walk" is the standard
deviation that something gains in one capacity of travel. A constant with no unit is a share, or odds.
The values were searched for on the measured cells of docs/explanation/accuracy.md, and rounded.
"""

# The model's error has a passing part, which a little travel or time renews, and a lasting part, which a whole drive
# does not average out. Each is the root of the sum of the squares of its terms.
PASSING_TRAVEL, PASSING_S = 0.004, 14_000.0
LASTING_TRAVEL, LASTING_S = 1.6, 1e6
PASSING_FLOOR_V = 0.0085  # no cell is nearer its model than this, however well a fit matched its own data
PASSING_SHARE, LASTING_SHARE = 2.5, 0.3  # of the cell file's error_v, which was measured on the fit's own data
PASSING_OCV = 1.4  # of the cell file's ocv_error_v, all of which also lasts: a generic curve has the wrong shape too
PASSING_POLARISATION, LASTING_POLARISATION = 0.12, 0.09  # of the pairs' voltage times the doubt about it:
SHAPE_ERROR = 0.28  # this, with the cell file's resistance_error
UNTESTED_SHARE = 0.8  # of the pairs' voltage beyond the currents that the fit saw, in both parts
UNLIKE_SHARE = 0.35  # of the pairs' voltage, times how differently R0 has grown: they may have grown as much
LASTING_HYSTERESIS = 0.24  # of the hysteresis, which in truth also depends on the rate and the rest
SENSOR_BIAS_V = 0.002  # a BMS's calibration
PASSING_SOC = 0.0044  # where the OCV is steep, a small shift along the SOC is a large error
LASTING_SOC, SOC_PER_OCV_V = 0.008, 1.5  # the same at empty, whose place differs between cells, and more between makes
MOST_SLOPE_V = 15.0  # per unit of SOC; on a cliff a small shift must not excuse any voltage at all
AGEING_PASSING_V, AGEING_LASTING_V = 0.03, 0.037  # times the fade: the OCV changes shape with age...
AGEING_POLARISATION = 0.6  # ...and so do the pairs' tables; as LASTING_POLARISATION, times the fade

# The noise of a reading.
SENSOR_STD_V = 0.002
NOISE_SHARE = 0.65  # of the passing error: it is not all smooth
NOISE_LOSS = 0.115  # of the voltage lost in R0, which is not quite in step with the current
READING_TIME_S = 65.0  # readings closer than this are worth one between them, so a fast bus adds no false certainty
MISFIT_S = 320.0  # a voltage that has disagreed for so long is trusted less, by its mean squared surprise
MOST_MISFIT = 100.0
OUTLIER_SIGMAS = 4.0  # a reading further out moves the state no more than one here
SLOPE_SIGMAS, LEAST_REACH = 0.35, 0.007  # the secant's half-width: in the SOC's σ, and at least in SOC
LOST_STD, LOST_SIGMAS = 0.11, 4.0  # and in what σ has beyond this: a filter that is lost must see past a flat spot
LEAST_SLOPE_SHARE = 0.3  # of the OCV's: a wiggle in the resistances' tables must not leave a lost filter blind

# Drift.
SOC_WALK = 0.003  # the current sensor's gain, and its sampling
SOC_A_DAY = 0.005  # self-discharge and balancing
INVERSE_SOH_WALK = 0.02  # far more than real fade, so that old errors are forgotten and a sudden loss is followed
R0_WALK, GROWTH_WALK = 0.03, 0.1  # shares of the present values; they also follow the tables' errors over the SOC
R0_PER_DEGREE = 0.003  # the same, for each degree: what was learned warm does not all hold cold
HYSTERESIS_STD = 0.17  # the doubt that stays about the hysteresis
PAIR_STD_C = 1e-4  # keeps a settled pair's variance out of the subnormal numbers, which are slow
SLOW_PAIR_STD = 0.05  # of the slowest pair's current
OFFSET_STD_C, OFFSET_S = 1 / 80, 3e7  # the current sensor's offset, and how long one lasts
IDLE_C_RATE = 0.01  # so much current may be noise, and is no travel: months of rest must not loosen the parameters
LONG_REST_S = 3600.0  # by then the voltage has told what it can; its later creep is no change of capacity
REST_ENDING_TRAVEL = 0.002
NOTICED_DEGREES = 2.0  # a smaller change of temperature may be noise

# What is assumed of a cell's health before anything is learned.
JOINT_SHARE = 1.2  # of R0: what welds and bus bars may add to the cell's own
GROWTH_SHARE = 0.55  # of the cell file's resistance_error; more, and a wrong OCV passes for polarisation
RATED_STD, UNRATED_STD = 0.012, 0.2  # a cell that is as rated, and one that may be anything
RATED_ODDS = 1.45  # of the first against the second
ABOVE_RATING_ODDS = 0.05  # of the second being far above its rating, against far below

# Starts and gaps.
GAP_C_RATE = 0.7  # the mean current that may have flowed unheard
RESTART_S = 120.0  # after a longer gap the pairs' state is unknown again
HYPOTHESES_S = 900.0  # by then the hypotheses have converged or are told apart, and are merged
ALIKE_S, ALIKE_SHARE = 180.0, 0.2  # or after so long, if their differences are this share of the SOC's variance
EVIDENCE_FLOOR_V = 0.055  # hypotheses whose allowance for the model's error is under this count as equally precise
RULED_OUT = 0.002  # a hypothesis with less weight is dropped sooner
LIGHT_C_RATE, HEAVY_C_RATE = 0.5, 1.0  # the mean currents of a past drive; a past charge is as the light one
PAST_CURRENT_SPREAD = 0.5  # the doubt about such a current
RESTED_STD_C = 0.01  # the pairs' current in a cell that is taken for rested
QUIET_C_RATE = 0.03
RESTED_ODDS, JUST_STARTED_ODDS = 7.0, 1.0  # of a rest, against each past drive: with a quiet current, and under load
PARKED_ODDS = 3.0  # that no charge flowed in a gap, against a rest at any other SOC
PARKED_UNDER_LOAD = 0.03  # a factor on those odds if a current flows when the gap ends
PARKED_FULL = 3.0  # and if the cell was left full: most gaps that hide anything hide a charge
SETTLING_SOC, KNEE_V = 0.02, 0.05  # a knee is where the OCV moves so far over that SOC
PARKED_STD_V, PARKED_LOSS = 0.012, 0.2  # how far a parked cell's voltage may move: volts, and of the losses undone
STOPPED_C_RATE, STOPPED_ODDS = 0.2, 4.0  # minutes after a drive: the slowest pair's current, and the odds of that
CHARGING_ODDS = 0.4
FULL_ODDS, FULL_WITHIN = 0.2, 0.003  # of a rested cell being within so much SOC of full, where chargers leave it
START_HYSTERESIS = 0.8  # the size of the hysteresis state after a drive or a charge
START_HYSTERESIS_STD = 0.2  # the doubt about it; twice this if neither is known
START_NOISE = 0.5  # as NOISE_SHARE, for the first reading
BOUND_STD_V = 0.02  # how far a voltage under load may seem to lie on the wrong side of the OCV
CHARGE_LOSS_V = 0.25  # a charge seldom lifts a cell further, though tables from discharges say so near empty
START_STEP = 0.7  # of the first current, which may have begun to flow just now or long ago

# What is reported.
LEAN_SHARE = 0.3  # how much of ABOVE_RATING_ODDS' lopsidedness goes into the SOC while the capacity is still unknown
SOC_STD_SHARE = 0.75  # the errors above are set wide, to keep the gain low, and overstate the SOC's doubt by this much
R0_TABLE_ERROR = (
    0.11  # of the cell's own R0: the table's error changes with SOC and temperature, faster than it is learned
)
EMPTY_STD, EMPTY_WITHIN = 0.025, 0.2  # the least doubt at empty, which depends on the rate; none from this SOC up

# The dual EKF's second measurement, the SOC by a bare resistor.
CRUDE_STD_V = 0.05
CRUDE_S = 3600.0  # as READING_TIME_S: its error is the polarisation, which lasts
