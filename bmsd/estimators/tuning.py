"""Every tuning constant of the joint and the dual EKF. One set serves all cells: what differs is in the cell file."""

CAPACITY_STD = 0.15
OFFSET_STD_C = 1 / 80
ERROR_SPAN = 0.03
ERROR_TIME_S = 20000.0
POLARISATION_ERROR = 0.25
READING_TIME_S = 300.0
SENSOR_STD_V = 0.003
GAP_C_RATE = 1.0
START_C_RATE = 0.3
SLOPE_SIGMAS = 1.7
