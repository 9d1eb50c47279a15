"""Every tuning constant of the learner.

"Travel" is charge moved either way. It and charge are in rated capacities, and a current is a C-rate.
"""

from typing import NamedTuple

GENERIC_RESISTANCE_ERROR = 0.7  # a model that is less sure of its resistances stands for a family of cells
VAGUE_OCV_ERROR_V = 0.03  # and from this ocv_error_v on, for a wide one


# The prior for the OCV curve.
class Departure(NamedTuple):
    """How far a cell's curve may lie from the nearest known one."""

    broad_v: float
    fine_v: float
    shift: float  # along the SOC
    knee_v: float  # at empty
    top_share: float  # what is left of the first two at full, which the charge voltage fixes


DEPARTURES = {
    "oxide": Departure(0.015, 0.006, 0.02, 0.1, 0.5),
    "lfp": Departure(0.008, 0.003, 0.02, 0.1, 1.0),
    "sodium": Departure(0.06, 0.015, 0.03, 0.15, 0.3),
    "other": Departure(0.02, 0.006, 0.03, 0.1, 0.5),
}
FAMILY_SHARE = 0.5  # of the differences between the known curves, by which a cell may also depart from one
LIKENESSES = ((1.0, 1.0), (0.25, 2.0))  # a share of all that departure, and its odds: many cells have a close relative
BROAD_SPAN, FINE_SPAN, SHIFT_SPAN, KNEE_SPAN = 0.2, 0.05, 0.15, 0.04  # the SOC over which each departure is smooth
ROUGH_V, ROUGH_SOC = 0.001, 0.001  # what each point may depart by on its own
MOST_SLOPE_V = 8.0  # per unit of SOC; a cliff must not excuse any voltage at all
LOST_LITHIUM = (0.1, 0.2, 0.3)  # each known curve also stands for cells that have lost these shares of their capacity
KNEE_SOC = 0.2  # below this the negative electrode bends the curve down
LOSS_STD = 0.05  # of such a share, in a cell that shows no sign of age
YOUNG_LOSS_V, LOSS_PER_V = 0.2, 1.25  # one sign is that 1C loses more than this voltage in the resistances...
LOSS_PER_TRAVEL = 0.0002  # ...another is the use that has been seen...
LOSS_PER_FADE, FADE_TRAVEL = 0.6, 10.0  # ...and the last is a capacity below the rating, after so much use
EVEN_ODDS_ERROR_V = 0.012  # a named model with this ocv_error_v weighs as much as all the known curves together
LARGE_AH, LARGE_ODDS = 40.0, 5.0  # from this rating on, the curves of large cells weigh so many times more
RESTED_DROP_V = 0.028  # a full cell's OCV lies this far below its charge voltage

# The other priors.
BELOW_RATING_STD, ABOVE_RATING_STD = 0.18, 0.04  # of the capacity's logarithm: used cells are mostly small
UNKNOWN_CAPACITY_STD = 0.12  # the least band of a capacity that was estimated under a generic model
LEANING_TRAVEL = (0.5, 2.0)  # over this use, a capacity that is still vague moves from the rating to that prior's mean
LEAN_GIVES_WAY = (1.18, 1.3)  # the rating over the capacity, from where the rating holds it back less, to not at all
CAPACITY_WALK = 0.02  # in one capacity of travel, by which a capacity known from before is forgotten
FADE_STD = 0.002  # the share of its capacity that a cell loses in one capacity of travel
OFFSET_STD = 0.003  # of the current sensor
RESISTANCE_STD, PATH_STD = 0.7, 0.7  # of the logarithm: of all resistances together, and of each on its own
LEAST_PATH_SHARE = 0.06  # of the whole resistance, for a path that the named model leaves empty
SHAPE_SOC = (0.0, 0.05, 0.12, 0.25, 0.5, 0.8, 1.0)
SHAPE = (0.9, 0.6, 0.3, 0.05, 0.0, 0.0, 0.05)  # the logarithm of a resistance at those SOCs, over its middle value
SHAPE_STD = (0.8, 0.7, 0.5, 0.25, 0.05, 0.2, 0.4)
SHAPE_SPAN = 0.15
ACTIVATION_STD_K = 800.0
HYSTERESIS_STD = 0.5  # of its logarithm
KNOWN_R0_STD = 0.2  # the filters' R0 is evidence too, once it is known to this share
# The filters' SOC is a prior too. Its doubt is this multiple of theirs, and at least the second figure.
GUESS_FACTOR, LEAST_GUESS_STD = 1.5, 0.12
ANY_SOC_STD = 0.5  # holds a stretch that nothing else places

# The error of a bin's voltage.
NOISE_V = {"oxide": 0.008, "lfp": 0.006, "sodium": 0.02, "other": 0.008}
NOISE_SOC = 0.008  # times the curve's slope
NOISE_LOSS = 0.12  # of the voltage lost in the resistances
TIMING_LOSS = 0.5  # of the quick part of that loss, in one reading: voltage and current are not quite in step
UNKNOWN_PAST_C_RATE, UNKNOWN_PAST_S = 0.3, 700.0  # what may have flowed before a gap ended, and how fast that fades
STRETCH_BIAS_V, STRETCH_LOSS = 0.008, 0.2  # what a whole stretch may be off by: volts, and a share of its losses
PLACING_CAUTION = 1.5  # the curve's own error is not among those
CHARGED_FAR = 3.0  # the logarithm of the odds that an unlogged charge filled an empty cell, and did not stop at once
MOST_PASSES = 3.0  # further passes over one SOC repeat the same errors, so they share this weight
OLD_TRAVEL = 30.0  # evidence of this age weighs half, since the curve ages
TAIL = 4.0  # the degrees of freedom of Student's t, which stands in for the normal law

# The error of the count of charge.
COUNT_WALK = 0.006  # in one capacity of travel
SAMPLING_SHARE = 0.5  # of a step of the current between two samples, times the time between them
DOUBT_MEMORY_S = 12 * 3600.0  # a doubtful current, as in a dead band, errs one way for so long
PARKED_STD, SELF_DISCHARGE_A_DAY = 0.003, 0.002  # over a gap in which the voltage stayed
SEGMENT_STD = 0.004  # a stretch gets a new first SOC whenever its count may have drifted by this much

# Bins.
BIN_TRAVEL, LEAST_BIN_TRAVEL = 0.02, 0.002
BIN_V = 0.04  # a bin also ends when the voltage has moved this far, as on a knee
BIN_S = 600.0  # or after so long; in a rest each bin is as long as all before it
REST_WEIGHT_S = 1800.0  # a rest this long weighs as much as a bin of travel
UNUSUAL_C_RATE = 0.12  # readings this far above or below the recent mean current are binned apart
SMOOTHING_S = 20.0  # of a cell's voltage with its losses added back
GAP_S = 60.0  # a shorter time without a current only widens the count
AFTER_GAP_S = 40.0  # the voltage over this time tells whether the pack stood still in a gap
PAST_SHARE, MOST_PAST_C_RATE = 0.5, 0.7  # of the first current after a gap, that is taken to have flowed in it
PAST_HYSTERESIS_C_RATE = 0.4  # such a current has pushed the hysteresis all the way
PARKED_V, PARKED_LOSS = 0.02, 0.35  # it may have moved by so much, and by this share of the losses added back

# The ends.
FULL_ROOM = 0.03  # a cell with less room than this is full
TAPER_ROOM = 0.15  # the room that is left at the charge voltage, for each C of current
LFP_FULL_V, LFP_FULL_V_PER_C = 3.41, 0.3  # past this an LFP cell has left its plateau
SOUND_V_PER_C = 0.22  # those hold for a cell that a charge of 1C lifts by no more than this
LOADED_V = 0.05  # a discharge of 1C or more lowers a full cell by at least this
STANDING_C_RATE = 0.02  # a smaller discharge may be the offset of the sensor, in a pack that is held full
LFP_ROOM, LFP_ROOM_PER_C = 0.005, 0.04
# Where the lower knee begins, the voltage under load below which a cell may be empty, and where capacity tests end.
KNEES_V = {"oxide": (3.45, 3.15, 2.7), "lfp": (3.12, 2.9, 2.3), "sodium": (2.55, 2.1, 1.6)}
LEAST_KNEE_CHARGE = 0.002  # a cell that passes its knee on less than this has collapsed, and is not empty
KNEE_SHARE = 0.5  # the knee steepens, so this share of what its slope so far promises is left
LEFT_PER_C = 0.012  # what a load leaves in the cell
MODEST_C_RATE, MILD_C = 1.6, 16.0  # under a heavier load or in the cold, a low voltage does not mean empty
PEAK_S = 400.0  # a heavy load drains the surface of the electrodes, and counts for so long afterwards
EMPTY_LEFT, COUNTED_LEFT = 0.08, 0.05  # a cell with less left than this is empty; the same for a counted capacity
END_STD, END_STD_SHARE = 0.005, 0.7  # the doubt about an end, and this share of the room or charge that is left
PULSE_LEFT = 0.03  # what each C of a pulse above the mean load leaves in a cell that seems empty
PULSE_STD = 0.04  # the doubt about that
MOST_BEHIND = 0.25  # the typical cell may trail the first one to an end by so much
BEHIND_STD_SHARE = 0.25  # of that distance
LFP_PLATEAU_V = (3.2, 3.36)  # within this, a voltage does not tell how far
LFP_SETTLED_V = 3.355  # a full LFP cell sinks to this voltage in some hours of rest, and is still full
NEW_VISIT = 0.1  # after moving so far from an end, the next arrival is another visit
COUNTED_STD = 0.03  # a count with more doubt than this share is not published

# When to fit.
FIRST_TRAVEL, FIT_SHARE, LONGEST_TRAVEL = 0.04, 0.15, 4.0  # between fits: at least, of all travel so far, and at most
FLAT_TRAVEL = 0.25  # at most, for LFP: on its plateau the filters know less than the count does
TELLING_VISITS = 2  # but full tells little more after so many
UNPLACED_STD, UNPLACED_S = 0.08, 300.0  # while the SOC is in such doubt, time brings fits too: this much at least
SETTLED_STD = 0.025  # until the capacity is known so well, each arrival at an end brings a fit too
HANDOVER_S = 10.0  # from asking for a fit to using it, by the data's clock

# What is handed over.
CELL_SOC_STD, CELL_CAPACITY_STD = 0.03, 0.06  # what one cell of a pack may still differ from the typical one by
LEAST_SOC_ERROR, LEAST_CAPACITY_ERROR = 0.008, 0.012
# The part of the curve below the lowest SOC that was seen is a guess, which the family's few curves make look too sure.
UNSEEN_CAPACITY_STD = ((0.05, 0.15), (0.0, 0.07))  # by that SOC, the least doubt about the capacity
# A vague capacity is held near the rating, which the SOC's band must allow for: by its doubt, the factor on that band.
VAGUE_SOC_FACTOR = ((0.025, 0.05), (1.0, 1.3))
LEARNED_OCV_ERROR_V, LEARNED_RESISTANCE_ERROR = 0.006, 0.25
UNSEEN_SPAN = 0.08  # so far beyond the SOCs that were seen, the curve's whole doubt counts as its error
LASTING_SOC_SHARE = 0.7  # of the doubt about the SOC at a handover, which the filters cannot remove before the next

# A model that is not vague is kept, unless the pack's own curve is clearly another.
CHECK_TRAVEL = 0.3  # between such checks, at least
CONTRADICTING_SPAN, CONTRADICTING_V = 0.4, 0.02  # over so much SOC, at every scale, beyond its own error (RMS)
CONTRADICTING_GENERIC_V = 0.012  # a generic model is given up sooner, since less is lost with it
