"""Every tuning constant of the joint and the dual EKF. One set serves all cells: what differs is in the cell file.

"Travel" is charge moved either way, and a C-rate is a current, both in rated capacities. A "walk" is the standard
deviation that a parameter gains in one capacity of travel.
"""

# The model's error: a passing part and a lasting one, each a state of unit variance.
PASSING_SHARE = 1.0
PASSING_POLARISATION = 0.15
PASSING_TRAVEL = 0.03
PASSING_S = 5000.0
LASTING_SHARE = 0.7
LASTING_POLARISATION = 0.05
LASTING_TRAVEL = 0.5
LASTING_S = 1000000.0
AGEING_ERROR_V = 0.05
AGEING_POLARISATION = 0.1
SOC_ERROR = 0.002

# The noise of a reading.
SENSOR_STD_V = 0.002
NOISE_SHARE = 0.5
READING_TIME_S = 200.0
MISFIT_S = 300.0
MISFIT_GAIN = 1.0
OUTLIER_SIGMAS = 4.0
SLOPE_SIGMAS = 1.7
LEAST_REACH = 0.01
BEND_SHARE = 0.5
LOSS_SLOPE_SHARE = 1.0

# Drift.
SOC_WALK = 0.003
SPEED_WALK = 0.008
R0_WALK = 0.03
GROWTH_WALK = 0.03
R0_PER_DEGREE = 0.003
OFFSET_STD_C = 0.0125
OFFSET_S = 3000000.0
SIDE_STD = 0.2
SLOW_PAIR_STD = 0.05
GROWTH_SHARE = 0.7

# The rating.
WIDE_SPEED_STD = 0.3
RATED_SPEED_STD = 0.04
RATED_ODDS = 3.0

# Starts.
GAP_C_RATE = 0.7
RESTART_S = 120.0
HISTORY_S = 900.0
LIGHT_C_RATE = 0.3
HEAVY_C_RATE = 0.9
HISTORY_SPREAD = 0.5
RESTED_STD_C = 0.01
QUIET_C_RATE = 0.03
RESTED_ODDS = 10.0
JUST_STARTED_ODDS = 0.5
CHARGING_ODDS = 0.3
FULL_ODDS = 0.5
START_NOISE = 0.5
START_SIDE_STD = 0.5
FULL_WITHIN = 0.005
START_STEP = 0.3
CRUDE_STD_V = 0.05
CRUDE_S = 3600.0
EVIDENCE = 1.0
