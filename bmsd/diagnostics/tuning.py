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
STEP_C = 0.07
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
DROPOUT_SHARE, DROPOUT_SAMPLES = 0.05, 100.0
"""A sensor drops out if over this share of about so many samples under load were lone zeros."""
DROPOUT_REFUTED = 0.5
"""So much of that evidence is dropped each time that the voltage shows a lone zero to be real."""
LEAST_DEAD_BAND_C = 0.005
"""A narrower dead band is only the sensor's resolution, and miscounts less than its offset does."""
SMOOTHING_S, SMOOTHING_SHARE = 20.0, 0.25
"""The time over which a current that is out of step with the cells is averaged, and the most that one sample weighs."""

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

# The sense wires
SPLIT_V, SPLIT_MISMATCH = 0.04, 0.25
"""Two neighbours share a bad wire if they move apart by this much each, and their sum by less than this share of it."""
LOOSE_S = 900.0
"""A loose wire comes and goes, so it counts as mended only after it has held for so long."""
BLEED_V = 0.01
"""A reading that is taken while its cell or a neighbour is bled is skipped if it has moved by more than this alone."""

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

# The voltages' response to the current. Shares and counts of votes are in the order: against, neither, with.
DECISIVE = 20.0
"""The log-likelihood ratio that decides a fault. It is large because votes come in runs, and are not independent."""
ERRATIC_VOTES, REVERSED_VOTES = (0.3, 0.4, 0.3), (0.93, 0.04, 0.03)
"""The shares that a current gets which has nothing to do with the voltages, and one with the wrong sign."""
REVERSED_LEAST_SHARE = 0.6
"""With fewer votes against than this, a current is erratic and its sign is not blamed."""
WRAPPED_SHARE = 0.5
"""Of the largest steps of a current that overflows, about half are real and half go against the voltages."""
TELLING_LEAD, PATIENCE_S = 2.0, 180.0
"""The lead in votes on averages that tells a fault from a change of timing, and how long it is waited for."""
LATE_MOVE_SHARE = 0.75
"""In one round, a voltage that is merely late moves less than this share of the current's range in two, in volts."""
FIRST_VOTES = ((1.0, 1.0, 1.0), (0.5, 0.5, 2.0))
"""Stand for a pack's usual votes until it has its own: on single steps, and on averages."""
USUAL_VOTES, LEAST_VOTES = 500.0, 20.0
"""How many votes the usual shares are the mean of, and how many must be in before a pack counts as out of step."""
RAREST_VOTE = 0.05
"""No vote is taken to be rarer than this on a sound pack."""
IN_STEP_SHARE = 0.85
"""A pack is in step if this share of its usual votes is with the current."""
OUT_OF_STEP_AGREEMENT = (0.5, 0.6)
"""It is out of step from when their mean falls below the first, until it rises above the second."""
UNEXPLAINED_FACTOR = 4.0
"""A turn of the voltage by so many times what the current's range explains is a vote of neither."""
RAMP_C, RAMP_S = 0.25, 120.0
"""A change of the average current is voted on if it is so large within so long."""
WRAP_MEMORY_S = 3600.0
"""A current overflows only at its peaks, so the evidence of that is kept between them."""

# A steady current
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
DRIFT_VOTES = 3.0
"""Such a look counts as so many votes on averages."""
FADING, CREEPS = 0.9, 2
"""Relaxation fades faster than this from one slow look to the next. A creep that twice does not is a current."""
WARMING_C = 1.0
"""A cold cell that warms by so much may rise in voltage under discharge."""
UNHEARD_S = 60.0
"""How long cells may be heard without a current before that is an alarm."""
MENDED_S = 120.0
"""How long a current or a shifted voltage that has left its false value must go uncontradicted."""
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
RESIDUAL_EVERY_S = 5.0
"""A cell's residual is judged no more often: the model's error is the same from one quick reading to the next."""
MISS_SIGMAS, LOSS_ERROR = 2.0, 0.5
"""A reading may differ from the model by so many of its standard errors, and by this share of its losses."""
LEAST_MISS = 0.03
"""How far beyond its band a SOC must be from any that the voltage allows."""
MISS_S = 1200.0
"""For how long, unless the voltage leapt. A filter that is only behind, as with a wrong rating, catches up sooner."""
MIDDLE_SLOPE_V = 2.0
"""The steepest slope of voltage over SOC between the knees."""
MISCOUNTS, MISCOUNT_MEMORY_S = 3, 2 * 86_400.0
"""So many miscounts within so long put the count in doubt, until half that time has passed without one."""
DOUBTED_SHARE, DOUBTED_C = 0.3, 0.01
"""A count that is in doubt may be off by this share of the charge that moves, and by this current."""
