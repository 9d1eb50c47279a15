"""Every tuning constant of the screen. A current in C is in rated capacities an hour.

The screen has to work with a wrong cell model and a rating that is off by two, so these bound what any lithium cell
does, and the rest is learned from the readings.
"""

# Time
GAP_PERIODS = 10.0
"""A current unheard for so many of its usual periods is a gap: a few lost frames are not."""
SHORTEST_GAP_S = 5.0
"""Adapters and loggers stall for a second or two, and a held current is a fair guess for that long."""
FIRST_WAIT_S = 90.0
"""Stands for the limits of a gap until a period is known. The slowest real packs send a cell every 36 s."""
STALE_PERIODS = 4.0
SHORTEST_STALE_S = 10.0
PERIOD_RATE = 0.1
"""The weight of a new interval in a usual period."""
SKEW_S = 0.15
"""How far apart a cell and the current may be measured, though they are sent together."""
ROUND_S = 2.0
"""The least time between two judgements of the current sensor."""

# What is impossible
LEAST_VOLTAGE_SHARE = 0.5
"""Of the cell's cut-off voltage. Real cells fall well below the cut-off under load."""
VOLTAGE_HEADROOM_V = 0.6
LEAST_CEILING_V = 4.6
"""Above any full lithium cell, so that a model of the wrong chemistry rejects nothing."""
MOST_CURRENT_C = 150.0
COLDEST_C, HOTTEST_C = -40.0, 125.0
"""Both ends are themselves placeholders of common sensors."""
WRONG_UNIT_SHARE = 0.9
"""A column with more impossible values than this is in another unit."""

# What a cell does
LEAST_V_PER_C = 0.008
"""The least voltage step for a step of 1C: a third of what a power cell shows."""
LEAST_RESPONSE_SHARE = 0.25
"""Or this share of the pack's usual step, once that is known."""
MOST_V_PER_C = 1.0
"""The most that a settled cell's voltage moves for 1C: old and cold."""
STEEPEST_V = 25.0
"""The steepest slope of voltage over SOC, at the very end of a discharge."""
LEAST_SLOPE_V = 0.2
"""Half the least slope of voltage over SOC of nickel and cobalt cells."""
PLATEAU_TOP_V, PLATEAU_SLOPE_V = 3.55, 0.01
"""Below this voltage the cell may be LFP, whatever its model says, with this least slope."""
NEARLY_EMPTY_SOC = 0.15
"""Below this a controller may hold the voltage by cutting the load back, as a charger does at the top."""
NEARLY_FULL_SOC = 0.9
FLOOR_V = 0.3
"""So near the cut-off the voltage sets the current, and its steps say nothing about the sensor."""
OFFSET_C = 0.05
"""A false current up to this is an offset, which the estimator learns."""
FINEST_STEP_V = 1e-6
"""A smaller difference between two readings is only rounding."""

# Spikes
SPIKE_V = 0.03
"""A smaller jump is never a spike: it is noise, and the filter averages it."""
PLACEHOLDER_JUMP_V = 0.012
"""The same, from a value that has never changed and so may be a placeholder."""
RESPONSE_MARGIN = 2.0
"""A cell may answer a current step with so many times its usual voltage step."""
UNLEARNED_MARGIN = 6.0
"""So many times more before its usual step is known."""
STEP_C = 0.1
"""A change of current that is large enough to learn from."""
STEP_V = 0.008
"""The same, as the voltage step that it should make, beyond two steps of resolution."""
STEP_MEMORY = 20.0
"""How many current steps a cell's usual response is the mean of."""
STEP_MEMORY_SOC = 0.05
"""They are forgotten over this much charge, as resistance changes with SOC."""
SURPRISE_MARGIN = 4.0
"""A spike is this many times larger than what three readings in four leave unexplained."""
SURPRISE_RATE = 0.25
LEAST_SURPRISE_V, MOST_SURPRISE_V = 0.001, 0.12
CONFIRMING_READINGS = 3
"""A jump is real once so many readings agree with it; one fewer after a silence or a possible placeholder."""
PLACEHOLDER_S = 30.0
"""How long a BMS may take to boot. A jump to a value that never changes is believed only after that."""
PROVEN_S = 120.0
"""A value that has stood for so long is no placeholder."""
DEAF_SHARE = 0.15
"""A voltage step under this share of the usual one did not answer the current step."""
WILD_CURRENT_C, WILD_CURRENT_FACTOR = 2.0, 2.0
"""A current so far beyond any seen before needs a witness: the next sample, or a cell's voltage."""
FIRST_PEAK_C = 3.0
"""Stands for the largest current seen, before the first."""
PEAK_SAMPLES = 3
"""A current counts as seen once it has lasted so many."""
QUICK_PERIOD_S = 0.25
"""A real load seldom comes and goes between samples that are so close."""
JOLT_C, JOLT_PEAK_SHARE = 1.0, 0.5
"""A step beyond both waits there for the next sample. A race car's own spikes reach a quarter of its peak."""
PULSE_ALIKE = 0.05
"""Two spikes that differ by less than this share of their height are the load's."""

# A step of the current that is not answered
DISPUTED_C, DISPUTED_SHARE = 0.5, 0.3
"""A step of at least this size is disputed while the voltage has moved by less than this share of its usual step."""
DISPUTE_AFTER_S, DISPUTE_UNTIL_S = 2.0, 90.0
"""Before, the voltage may merely be late. After, the old reading is too old to judge by."""

# A cell's sensor
TROUBLE_RATE = 0.1
"""The weight of a reading in a running share, such as that of bad readings."""
FAULTY_SHARE, MENDED_SHARE = 0.3, 0.03
STUCK_S, STUCK_READINGS = 90.0, 6
"""Telematics units repeat a cell's last value for up to a minute."""
WITNESSED_STUCK_S = 40.0
"""The same on a bus, where the other cells are seen to move meanwhile."""
WITNESS_V = 0.01
"""How far the other cells must have moved, beyond two steps of resolution, to show that one is stuck."""
DEAF_FAULTY_SHARE = 0.85
LIVELY_SHARE, LONE_LIVELY_SHARE = 0.9, 0.5
"""Readings that changed in this share of the rounds do not all stop at once by chance: many cells, and one or two."""

# A cell beside the others
LEAST_COMPANY = 3
"""With fewer cells there is no majority."""
PLACE_STEP_V = 0.004
"""The most that a cell's usual place moves in a round, so that it is a running median."""
SCATTER_MARGIN = 3.0
"""Cells are read at different moments, so a place is only known to so many times the median cell's change."""
SHIFT_V = 0.12
"""A lasting jump of one cell alone is its sensor's. Bleeding through the sense wires makes smaller ones."""
SHIFT_S, SHIFT_ROUNDS = 30.0, 6
SHIFT_LOAD_C = 0.15
"""So small a change of current shifts no cell that far."""
SHIFT_WAIT_S = 600.0
"""A shift that came with a load is believed if the load lasts so long."""
ROUGHNESS_RATE = 0.05
ROUGH_V, ROUGH_FACTOR = 0.03, 4.0
"""A noisy sensor's place changes from round to round by this much more than so many times the median cell's."""
FLICKER_V = 0.002
"""What a stuck sensor may still move, beyond two steps of resolution."""
LEFT_BEHIND = 10.0
"""The others move so many times that before a cell counts as stuck: an OCV curve has flat parts."""

# The current sensor
VOTE_MEMORY = 0.95
"""A round votes from -1 to 1 on whether the voltages stepped with the current. Older votes fade by this factor."""
LEAST_VOTES, PROVING_VOTES = 5.0, 15.0
AGREEING, PROVING, ERRATIC, REVERSED = 0.7, 0.85, 0.25, -0.7
"""Mean votes. A voltage that lags a restless current by a whole reading gives no less than -1/3."""
STREAK_VOTES = 8.0
"""So many like votes in a row overrule all older ones."""
UNEXPLAINED_FACTOR, TURN_VOTES = 4.0, 2.0
"""A turn of the voltage by so many times what the current's range explains counts as so many votes of 0."""
RAMP_C, RAMP_S = 0.25, 120.0
"""A smooth change of current is voted on if it is so large within so long."""
STEADY_C = 0.04
"""A current that stays in so narrow a band is steady."""
SWING_V = 0.02
"""A move of the median cell, beyond two steps of resolution, that is neither noise nor ripple."""
SWINGS = 4.0
"""Under a steady current the voltage does not turn round so often."""
SWING_MEMORY_S = 600.0
LEAP_FACTOR, LEAP_MEMORY_S = 5.0, 45.0
"""Nor does it suddenly move so many times further than it lately did, and stay there. Some BMSs measure less often
than they send, so that a smooth voltage comes in stairs."""
EVIDENCE_S, EVIDENCE_ROUNDS = 30.0, 4
"""How long a contradiction must last. Voltage and current may be out of step for less."""
STILL_V = 0.01
"""The widest range, beyond two steps of resolution, in which a voltage may count as still."""
STILL_FACTOR, STILL_MARGIN_V = 3.0, 0.002
"""A voltage is too still when the least it should have moved is so far beyond its range."""
STILL_S = 60.0
"""And has been for so long: telematics units repeat old voltages for less."""
ANSWERED_SHARE = 0.75
"""The share of a current that is above suspicion once the voltages have answered its start."""
DRIFT_SOC, DRIFT_S, DRIFT_V = 0.04, 600.0, 0.012
"""A slow look at the voltage ends after this charge or time, and tells something if it moved this far."""
DRIFT_VOTES = 2.0
FADING, CREEPS = 0.9, 2
"""Relaxation fades faster than this from one slow look to the next. A creep that twice does not is a current."""
WARMING_C = 1.0
"""A cold cell that warms by so much may rise in voltage under discharge."""
UNHEARD_S = 60.0
"""How long cells may be heard without a current before that is an alarm."""
MENDED_S = 120.0
"""How long a current that has left its false value must go uncontradicted."""
BLIND_C, BLIND_FADE_S = 0.2, 300.0
"""The least doubt about a current that is not known, and how fast a larger one fades once the voltage is calm."""

# Temperature
TEMPERATURE_JUMP_C, TEMPERATURE_RATE_C_PER_S = 5.0, 0.5
"""A larger and faster change needs confirming."""
ODD_COLD_C = 15.0
"""A sensor so far below the median is loose or broken. One far above it may be telling of a fire."""
MISLEADING_C = 10.0
"""Estimates that began at a temperature so far off are taken back."""
TEMPERATURE_STALE_S = 300.0
MIXING_S = 1.0
"""How often the cells' temperatures are worked out from the sensors'."""

# The filters' residuals
RESIDUAL_MEMORY_S = 300.0
"""Long enough to average a drive's timing errors out, and short beside a charge."""
