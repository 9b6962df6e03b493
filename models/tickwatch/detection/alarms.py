"""From scores to an alarm, and the reasons for which a candidate is held back."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tickwatch.arrays import Record
from tickwatch.detection import parameters, thresholds
from tickwatch.detection.compiled import compiled


class Held(IntEnum):
    """Why a tick over the threshold opened no event."""

    NOTHING = 0
    PERSISTENCE = 1
    GLITCH = 2
    PERCENT_DROP = 3
    HYSTERESIS = 4
    MERGED = 5
    NOT_RUNNING = 6
    DISMISSED = 7
    SETTLING = 8
    """A new normal is still being learned, or an older anomaly may just be ending."""


HELD_NAMES = (None, *(held.name.lower() for held in Held if held))

LAYERS = 6
"""A stream has an alarm for each of so many layers: see `layers`. The last is always free."""

# Its bytes are stored, so the order and the types of the fields belong to the format.
ALARM = np.dtype(
    [
        ("on", "<i8"),
        ("score", "<f8"),
        ("threshold", "<f8"),
        ("over", "<i8"),  # whether the last score was over its threshold
        ("progress", "<f8"),  # towards the on-delay, or in an alarm towards the off-delay
        ("chattering", "<i8"),  # whether the alarm comes and goes, and so waits longer to close
        ("dips", "<i8"),  # times that single ticks were ordinary for a while in this alarm
        ("since", "<i8"),  # ticks since the last event closed
        ("intensity", "<f8"),  # the recent mean of the instant score
        ("ordinary", "<i8"),  # ticks in a row with an instant score under 1
        ("settling", "<i8"),  # ticks until a fault that has ended is out of the window
        ("age", "<i8"),
        ("peak", "<f8"),
        ("quiet", "<i8"),  # ticks since the score was over its threshold
        ("usual", "<f8"),  # the recent mean of its scores under the threshold
        ("waiting", "<i8"),  # ticks for which an older anomaly is given to end, if it is ending
        ("waited", "<i8"),  # ticks until it may be given them again
        ("gone", "<i8"),  # ticks for which the plant has looked as it would without this anomaly
        ("news", "<i8"),  # an `announcing.News` of this tick
        ("dismissed_peak", "<f8"),  # of an event that a verdict closed, while it goes on; or 0
        ("resumed", "<i8"),  # whether its dismissal is to end with the newer anomalies
        ("adopting", "<i8"),  # ticks for which a new normal is still being learned
        ("hold", "<i8"),  # ticks for which an intermittent fault must be away to have ended
        ("number", "<i8"),  # of its event, or of its last one; 0 if it has had none
        ("started_at", "<i8"),
        ("told_age", "<i8"),  # the event as subscribers last heard of it
        ("told_severity", "<i8"),
        ("told_suspect", "<i8"),
        ("last_peak", "<f8"),  # and its event before
        ("last_suspect", "<i8"),
    ]
)


class Moment(NamedTuple):
    """What bears on an alarm at this tick, besides its score."""

    stopped: bool
    excursion_ended: bool
    overshadowed: bool
    """A newer fault accounts for what has been added to the score."""
    jumps: int
    """How many sensors jumped."""
    may_be_glitch: bool


@compiled
def is_taken(alarm: Record) -> bool:
    """Whether its layer has an excursion: an open event, or one that a verdict has closed."""
    return bool(alarm.on or alarm.dismissed_peak > 0 or alarm.adopting > 0)


@compiled
def fault_has_ended(alarm: Record, policy: Record, instant: float) -> bool:
    """Whether a large fault has given way to ordinary ticks, by this tick's instant score.

    The score would take long to say so, since its memory is full of the fault.
    """
    if instant < 1:
        alarm.ordinary += 1
    else:
        if alarm.ordinary >= parameters.DIP_TICKS:
            alarm.dips += 1
        alarm.ordinary = 0

    # The intensity of a large fault stands while its ordinary ticks are being counted.
    if alarm.ordinary == 0 or alarm.intensity <= parameters.LARGE_FAULT_INTENSITY:
        capped = min(instant, parameters.HIGHEST_INTENSITY)
        alarm.intensity += parameters.INTENSITY_RATE * (capped - alarm.intensity)

    needed = policy.off_delay
    if alarm.on and (alarm.chattering or alarm.dips >= parameters.INTERMITTENT_DIPS):
        needed += policy.merge
    if alarm.ordinary < needed or alarm.intensity <= parameters.LARGE_FAULT_INTENSITY:
        return False
    alarm.intensity = 0
    return True


@compiled
def decide(alarm: Record, policy: Record, lookback: Record, moment: Moment) -> Held:
    """Switch the alarm on or off for this tick."""
    was_over = alarm.over
    alarm.over = alarm.score > alarm.threshold
    alarm.since += 1
    alarm.quiet = 0 if alarm.over else alarm.quiet + 1
    if not alarm.over:
        alarm.usual += parameters.USUAL_RATE * (alarm.score - alarm.usual)
    if moment.stopped or moment.excursion_ended:
        return _force_off(alarm, stopped=moment.stopped)
    if alarm.on:
        return _while_on(alarm, policy, was_over=was_over)
    if alarm.dismissed_peak > 0:
        has_grown = alarm.score > parameters.BREAKTHROUGH_FACTOR * alarm.dismissed_peak
        is_new = has_grown and not moment.overshadowed
        if not is_new and not is_back(alarm, policy):
            return Held.DISMISSED if alarm.over else Held.NOTHING
        end(alarm)
    return _while_off(alarm, policy, lookback, moment.jumps, may_be_glitch=moment.may_be_glitch)


@compiled
def _force_off(alarm: Record, stopped: bool) -> Held:
    end(alarm)
    if not alarm.over:
        return Held.NOTHING
    return Held.NOT_RUNNING if stopped else Held.PERSISTENCE


@compiled
def end(alarm: Record) -> None:
    """The excursion is over, whether it had an open event or a dismissed one."""
    if alarm.on:
        _close(alarm)
    alarm.progress = 0
    alarm.dismissed_peak = 0
    alarm.resumed = False


@compiled
def _while_off(
    alarm: Record, policy: Record, lookback: Record, jumps: int, may_be_glitch: bool
) -> Held:
    if not alarm.over:
        alarm.progress = 0
        return Held.NOTHING
    further_jumps = max(jumps - 1, 0)
    excess = alarm.score / alarm.threshold - 1 + parameters.JUMP_EXCESS * further_jumps
    alarm.progress += 1 + policy.urgency * excess
    if may_be_glitch and policy.on_delay > 1:
        return Held.GLITCH
    if alarm.progress < policy.on_delay:
        return Held.PERSISTENCE
    if not thresholds.stands_out(lookback, policy, alarm.score, alarm.threshold):
        return Held.PERCENT_DROP
    _open(alarm, policy)
    return Held.NOTHING


@compiled
def _while_on(alarm: Record, policy: Record, was_over: bool) -> Held:
    if is_back(alarm, policy):
        _close(alarm)
    elif alarm.over and not was_over:
        return Held.MERGED if alarm.chattering or alarm.hold else Held.HYSTERESIS
    return Held.NOTHING


@compiled
def is_back(alarm: Record, policy: Record) -> bool:
    """Count this tick towards the off-delay, and say whether that has run out."""
    deadband = policy.hysteresis * (alarm.threshold - parameters.TYPICAL_SCORE)
    if alarm.score < alarm.threshold - deadband:
        alarm.progress += 1
    else:
        alarm.progress = 0
    needed = policy.off_delay
    if alarm.chattering:
        needed += policy.merge
    return bool(alarm.progress >= needed and alarm.quiet >= alarm.hold)


@compiled
def _open(alarm: Record, policy: Record) -> None:
    alarm.chattering = alarm.number > 0 and alarm.since <= policy.merge
    alarm.on = True
    alarm.progress = 0
    alarm.dips = 0


@compiled
def _close(alarm: Record) -> None:
    alarm.on = False
    alarm.chattering = False
    alarm.hold = 0
    alarm.last_peak = alarm.peak
    alarm.progress = 0
    alarm.since = 0
