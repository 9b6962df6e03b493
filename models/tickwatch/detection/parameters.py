"""Every number of detection that was chosen by trial, with its meaning and its unit.

They are the same for every bundle and plant. What a user may set is in `AlarmSettings`, and what
training learns is in the bundle, and what belongs to one kind of model is in that model's module.
Changing one changes results, mostly those of stored bundles too, so run `make bench-accuracy`
before and after.

The units are:

- *ticks*, and *intervals*, the time between ticks that the bundle was trained on;
- *scaled units*: standard deviations of a sensor in its history;
- *limits*: a deviation divided by its calibrated limit, so that 1 is the edge of normal;
- *score*: 0.4 for a typical normal tick, and 1 at the edge of normal;
- a *rate*: the share of the way that a moving average goes at each tick;
- a *share*, from 0 to 1, and a *factor*, which multiplies what its line names.

Those that are float32 keep the loops that use them in float32.
"""

import numpy as np

# Aligning readings into ticks (`readings.alignment`)

EARLY_READING_INTERVALS = 0.2
"""A reading this many intervals before a tick's time still belongs to that tick."""
GRACE_INTERVALS = 1.5
"""By default a tick waits for its other sensors this many intervals, plus `GRACE_SECONDS`."""
GRACE_SECONDS = 0.5
"""Seconds that are added to the default grace, for the network."""
OVERDUE_TICKS = 2
"""A sensor that has missed its turn by more ticks than this is not waited for."""
NEARLY_ALL_SHARE = 0.75
"""When a sender of this share of the sensors moves on, the others are not waited for."""
HOLD_FACTOR = 3
"""By default a sensor's last value is held this many times its longest stillness in history."""
SHORTEST_HOLD_TICKS = 30
"""And for at least this many ticks."""

# Gaps and pace (`clock`)

GAP_INTERVALS = 100
"""After a silence of more intervals than this, the window is stale and warms up again."""
PAUSE_INTERVALS = 10
"""So it does after more than this many, if a sensor has jumped meanwhile."""
PACE_TICKS = 16
"""The stream's pace is the mean time between about this many ticks."""
PACE_WARNING_FACTOR = 3
"""The user is warned of a pace this many times faster or slower than the interval."""
PACE_WARNING_TICKS = 5
"""But not before the stream has had this many ticks."""

# Data quality (`health`)

MISSING_FACTOR = 3.0
"""A sensor is missing once it is absent for this many times its longest absence in history."""
SOONEST_MISSING_TICKS = 30
"""And for at least this many ticks."""
FROZEN_FACTOR = 10.0
"""A sensor is frozen once it is unchanged for this many times its longest stillness in history."""
SOONEST_FROZEN_TICKS = 60
"""And for at least this many ticks."""
RESTING_SHARE = 0.1
"""A sensor that stood still for more than this share of its history is never called frozen."""
SILENT_INTERVALS = 10
"""By default a stream is silent after this many intervals, or of its own ticks if slower."""
SOONEST_SILENT_SECONDS = 60
"""And after at least this many seconds."""

# Uncertain values (`uncertainty`)

UNCERTAINTY_SIGMAS = 3.5
"""A limit is widened by this many standard deviations of the uncertainty that reaches it."""
COARSE_ROUNDING_FACTOR = 1.5
"""Rounding counts once its step is more than this many times that of the history."""
CHANGES_TO_COARSEN = 24
"""Changes in a row that must all lie on a coarser step before the sensor is taken to use it."""
MOST_STALENESS = 1.5
"""The most that a held value is taken to be wrong by, in scaled units."""
STALENESS_DECAY = 0.8
"""The share of that which remains at each tick once the sensor is back."""
LEAST_STALENESS = 0.01
"""Below this, in scaled units, it is taken as none."""

# Jumps and glitches (`glitches`)

JUMP_QUANTILE = 0.995
"""The quantile of a sensor's changes from tick to tick in history that counts as large."""
JUMP_FACTOR = 1.5
"""A jump is a change of more than this many times that."""
SMALLEST_JUMP = 0.1
"""And of more than this, in scaled units."""
GLITCH_CALM_TICKS = 16
"""A lone jump may be a glitch only after this many ticks with no jump."""

# The score (`scores`)

TYPICAL_SCORE = 0.4
"""The score of a typical normal tick, for every bundle."""
FAST_RATE = np.float32(1 / 4)
"""The rate of a deviation's fast mean."""
SLOW_RATE = np.float32(1 / 16)
"""The rate of its slow mean, and of the slow mean of its size."""
LARGEST_REMEMBERED_LIMITS = np.float32(4)
"""The means take in a deviation up to this many limits, so that they soon forget a huge one."""
ADAPTATION_RATE = np.float32(1 / 100)
"""The rate at which the adaptive threshold takes a residual's slow mean as normal."""
FARTHEST_ADAPTATION_LIMITS = np.float32(2)
"""How much it may take so, in limits of the slow mean."""

# The recent reference, and an anomaly's own (`references`)

RECENT_SECONDS = 7 * 86_400
"""The time constant with which the recent reference follows each deviation's mean and spread."""
FEWEST_RECENT_TICKS = 1000
"""It is at least this many ticks, so that a fault is not learned before it can be told."""
MOST_RECENT_TICKS = 10_000
"""And at most this many."""
SPREAD_LIMIT_FACTOR = 6.0
"""A reference widens a limit to this many times the mean size of the residual."""
SLOW_SPREAD_LIMIT_FACTOR = 4.0
"""And those of the means to this many times the mean size of the slow mean."""
MOST_LEAD = 0.25
"""The lead that a reference can build up, in squared limits."""
MATURE_TICKS = 60
"""An anomaly's own reference takes this many ticks to learn it. Only then can a second open."""
NEW_FAULT_FACTOR = 1.15
"""A second anomaly needs a score of this many thresholds against the first one's reference."""

# Several anomalies, and lasting ones (`layers`, `repeats`)

STANDING_TICKS = 1000
"""By default an anomaly is standing once it has lasted this many ticks."""
STANDING_SECONDS = 86_400
"""And this many seconds, which is when ISA-18.2 calls an alarm stale."""
ADOPTING_TICKS = 256
"""A new normal holds at once, and goes on being learned for this many ticks."""
SHADOW_TICKS = 48
"""For this many ticks after a newer anomaly has closed, an older one takes no blame."""
MAIN_SUSPECT_SHARE = 0.5
"""A main suspect of an anomaly has this share of the first suspect's blame."""
GROWING_TICKS = 300
"""For this many ticks, a main suspect that gets worse is the same fault, still growing."""
RESTLESS_SCORE = 0.6
"""So is anything else, if the score against its reference has lately been over this."""
USUAL_RATE = 1 / 32
"""The rate of that mean."""
FURTHER_STEP_SHARE = 0.5
"""After that it is the same fault if it recedes, or grows by up to this share of its step."""
SAME_MATCH_SHARE = 0.9
"""For that, its step must match a tick by this share of how well the likeliest new error does."""
UNDONE_SHARE = 0.5
"""An anomaly's step is undone in a tick that is this share as far from the plant without it."""
GOING_TICKS = 3
"""After this many such ticks nothing is learned, since the anomaly may be about to close."""
RETREAT_MATCH_SHARE = 0.5
"""A tick may be an anomaly's end if the reverse of that matches it by this share of how well the
likeliest new error does."""
LARGEST_RETREAT = 2.0
"""But not if it goes back by more than this many times the anomaly's step."""
RECURRENCE_MERGES = 3
"""A fault that is back on its sensor within this many times `merge` is intermittent."""
RECURRENCE_SECONDS = 3600
"""So is one with a peak of low severity that is back within this many seconds."""
HOLD_GAPS = 2
"""Its event then stays open until it has been away this many times as long again."""

# Drift (`drift`)

BLOCK_TICKS = 100
"""Drift is judged on the means of blocks of this many ticks outside alarms."""
DRIFT_THRESHOLD_SHARE = 0.9
"""A block has drifted if its mean score against the trained reference is this many thresholds."""
CALM_THRESHOLD_SHARE = 0.7
"""And is calm again under this many."""
ALONE_LIMITS = 2.0
"""In such a block a sensor drifts alone if its own error is this many limits of the slow mean."""
PLAIN_LIMITS = 5.0
"""Or in any block, once the recent reference has learned an error of this many."""
ALONE_SHARE = 0.1
"""And at least this share of how far the other sensors' levels have moved."""
JOINING_BLOCKS = 10
"""Sensors that begin to drift alone within this many blocks of one another share an event."""
MEDIUM_DRIFT_FACTOR = 3
"""A sensor that drifts alone is of medium severity at this many times the error that it takes."""
HIGH_DRIFT_FACTOR = 5
"""And of high severity at this many."""
FIRST_NAMED_SHARE = 0.9
"""A drift of levels opens with the sensors that have this share of the largest evidence."""
NOISY_FACTOR = 2
"""A sensor joins it if it has moved, or scatters this many times as widely as in the history."""
CALM_SHARE = 0.5
"""A drifting sensor is back once it is within this share of what it takes to open a drift."""
CALM_BLOCKS_ALONE = 3
"""A drift closes when all of its sensors have been back for this many blocks."""
CALM_BLOCKS_TOGETHER = 20
"""Or this many for levels that move together, since the weather comes and goes."""
SLOPE_SIGMAS = 2.0
"""The range of a drift's slope is this many standard errors to each side."""
SWING_SIGMAS = 2.0
"""A sensor's ordinary swings reach this many scaled units beyond its mean."""
FARTHEST_APPROACH_DAYS = 3650
"""A limit that is more days away than this is not being approached."""

# Describing a sensor, in training (`tickwatch_training.history.sensors`)

CONSTANT_SCALE_SHARE = 0.1
"""A sensor that never changed is scaled by this share of its value, or of 1 if that was 0."""
CONSTANT_SCALE_STEPS = 50
"""Or by this many steps of its last decimal, if that is more."""
FEWEST_TOTALISER_TICKS = 20
"""Ticks of history that it takes to tell a totaliser."""
TOTALISER_RISING_SHARE = 0.2
"""A totaliser rises in at least this share of its ticks."""
TOTALISER_RESET_SHARE = 0.01
"""It falls in at most this share of them."""
RESET_REMAINDER_SHARE = 0.05
"""And then to at most this share of its value."""

# Calibrating the limits, in training (`tickwatch_training.assembly.calibration`)

LIMIT_SIGMAS = 6.0
"""A statistic's limit lies this many standard deviations above its mean on held-out history."""
LIMIT_QUANTILE = 0.999
"""Or at this quantile, if that is higher."""
SMALLEST_LIMIT = 0.03
"""And at no less than this, in scaled units."""
WANDER_SIGMAS = 3.0
"""A limit is widened by this many standard deviations of the level's likely wander."""
TRUSTED_SAMPLES = 10
"""With this many independent samples of a level in history, it may wander by one scaled unit."""
MOST_WANDER = 10
"""The most that it is taken to wander with fewer, in scaled units."""
SPAN_QUANTILE = 0.995
"""The quantile of depth and of breadth on held-out history at which normal ends."""
INSTANT_BREADTH_QUANTILE = 0.998
"""The same quantile for the breadth of a single tick."""
INSTANT_DEPTH_QUANTILE = 0.99
"""The same quantile for the largest ratio of a single tick."""
SPAN_SIGMAS = 5.0
"""Normal also reaches at least this many standard deviations above the typical value."""
NARROWEST_SPAN_SHARE = 0.1
"""And at least this share of the typical value above it."""
LOWEST_SPAN_LIMITS = 0.5
"""And at least to where a single sensor is this many limits out."""
SHORT_HISTORY_TICKS = 500
"""With this many held-out ticks, normal reaches twice as far as they do."""
LASTING_EFFECT_SHARE = 0.3
"""A lasting error that shows by less than this share of itself is known by its start instead."""

# Thresholds (`thresholds`, `policy`)

LOWEST_LEVEL_MARGIN = 0.01
"""A threshold that is set from data lies at least this far above the typical score."""
LOWEST_THRESHOLD = 0.9
"""The lowest score to which a dynamic or learned threshold may move."""
HIGHEST_THRESHOLD = 2.0
"""The highest such score."""
THRESHOLD_SLEW = 0.005
"""The most that it moves for each slot of the lookback, in score, so that it never jumps."""
FEWEST_DYNAMIC_SLOTS = 32
"""Slots of the lookback that must be full before the dynamic threshold moves."""
LOWEST_CUT_SIGMAS = 2.5
"""The dynamic threshold tries cuts from this many standard deviations above the mean score."""
CUT_STEP_SIGMAS = 0.5
"""In steps of this many standard deviations."""
CUT_COUNT = 20
"""The number of cuts that it tries."""
LEARNED_AHEAD_SLOTS = 4
"""The learned threshold is trained to forecast the highest score of this many slots."""
RUN_UP_TICKS = 32
"""This many ticks before an alarm are its own rise, and no evidence of what is normal."""

# Actuators (`actuators`)

MOST_ACTUATOR_STATES = 5
"""A sensor with two to this many whole-number values in history is an actuator."""
UNKNOWN_COMBINATION_FACTOR = 1.5
"""A combination of states that the history never had scores at least this many thresholds."""

# Opening and closing an alarm (`alarms`)

JUMP_EXCESS = 0.5
"""Each further sensor that jumps hastens an alarm as this many thresholds of excess do."""
INTENSITY_RATE = 0.1
"""The rate of an alarm's intensity, which is the recent mean of the instant score."""
HIGHEST_INTENSITY = 10.0
"""The highest score that a tick adds to that mean."""
LARGE_FAULT_INTENSITY = 2.0
"""Above this score a fault shows in single ticks, so ordinary ticks show that it has ended."""
DIP_TICKS = 2
"""A dip is at least this many ordinary ticks between two that are not."""
INTERMITTENT_DIPS = 2
"""After this many dips the fault is intermittent, and waits longer to be called ended."""
BREAKTHROUGH_FACTOR = 1.25
"""A score this many times the peak of a dismissed event is something new."""

# Ranking the suspects (`suspects`)

HALF_WEIGHT_TICKS = 5
"""A tick this many ticks into an event counts half as much as its first."""
FULL_WEIGHT_SQUARED_LIMITS = 50
"""A tick counts in full once the squares of its ratios, in limits, add up to this."""
EXPLAINED_FACTOR = 2
"""The share of a tick's largest ratio that one sensor's error explains counts by this factor."""
LONG_OPEN_TICKS = 128
"""In an event of this many ticks, a sensor that has just risen counts in full as a new fault."""
RECENT_RATE = 1 / 64
"""The rate of the mean above which a sensor counts as having risen."""
RISE_FADING_RATE = 1 / 16
"""The rate at which such a rise is forgotten."""
RISE_WEIGHT = 1 / 3
"""The factor by which a rise counts, beside a sensor's share of all the blame so far."""
SMALLEST_NAMED_SHARE = 0.02
"""Past the first three, a sensor with less than this share of the blame is not named."""

# Events (`announcing`)

MEDIUM_SEVERITY_SCORE = 2
"""The peak score from which an event's severity is medium."""
HIGH_SEVERITY_SCORE = 3
"""The peak score from which it is high."""
SOONEST_UPDATE_TICKS = 10
"""Subscribers hear of a new first suspect no sooner than this many ticks into an event."""
UPDATE_AGE_FACTOR = 2
"""And only once the event is this many times as old as when they last heard of it."""
AFTERMATH_TICKS = 24
"""The readings kept with an event go on for this many ticks after it."""
