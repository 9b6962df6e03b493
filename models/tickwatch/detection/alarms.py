"""From scores to an alarm, and the reasons for which a candidate is held back."""

from enum import IntEnum

import numpy as np

from tickwatch.arrays import Record
from tickwatch.detection import thresholds
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import TYPICAL_SCORE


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


HELD_NAMES = (None, *(held.name.lower() for held in Held if held))

ALARM = np.dtype(
    [
        ("on", "<i8"),
        ("score", "<f8"),
        ("threshold", "<f8"),
        ("over", "<i8"),  # whether the last score was over its threshold
        ("run", "<f8"),  # progress towards the on-delay, or in an alarm towards the off-delay
        ("held", "<i8"),  # whether the alarm comes and goes, and so waits longer to close
        ("dips", "<i8"),  # times that single ticks went ordinary and loud again in this alarm
        ("since", "<i8"),  # ticks since the last event closed
        ("loudness", "<f8"),  # how far out single ticks have lately been
        ("quiet", "<i8"),  # ticks in a row that were ordinary, each taken alone
        ("settling", "<i8"),  # ticks until a fault that has ended is out of the window
        ("stopped", "<i8"),  # ticks until a machine that was off is out of the window
        ("dismissed", "<f8"),  # the peak of an event that a verdict closed, while it goes on
        ("events", "<i8"),
        ("started_at", "<i8"),
        ("age", "<i8"),
        ("peak", "<f8"),
        ("told_age", "<i8"),  # the event as subscribers last heard of it
        ("told_severity", "<i8"),
        ("told_suspect", "<i8"),
    ]
)

LOUD, LOUDEST = 2.0, 10.0
LOUDNESS_RATE = 0.1
UNSTEADY = 2
"""After this many dips, a few ordinary ticks no longer show that the fault has ended."""
BREAKTHROUGH = 1.25
"""A score this many times the peak of a dismissed event is something new."""


@compiled
def has_ended(alarm: Record, policy: Record, instant: float) -> bool:
    """Whether loud ticks have given way to ordinary ones.

    The score would take long to say so, since its memory is full of the fault.
    """
    alarm.dips += instant >= 1 and alarm.quiet >= 2
    alarm.quiet = alarm.quiet + 1 if instant < 1 else 0
    if alarm.quiet == 0 or alarm.loudness <= LOUD:
        alarm.loudness += LOUDNESS_RATE * (min(instant, LOUDEST) - alarm.loudness)
    unsteady = alarm.on and (alarm.held or alarm.dips >= UNSTEADY)
    if alarm.quiet < policy.off_delay + unsteady * policy.merge or alarm.loudness <= LOUD:
        return False
    alarm.loudness = 0
    return True


@compiled
def decide(alarm: Record, policy: Record, trail: Record, ended: bool, leaps: int) -> Held:
    """Switch the alarm on or off for this tick. `leaps` is as in `windows.Admitted`."""
    was_over, alarm.over = alarm.over, alarm.score > alarm.threshold
    alarm.since += 1
    if alarm.stopped or ended:
        if alarm.on:
            close(alarm)
        alarm.run = alarm.dismissed = 0
        if not alarm.over:
            return Held.NOTHING
        return Held.NOT_RUNNING if alarm.stopped else Held.PERSISTENCE
    if alarm.on:
        return _while_on(alarm, policy, was_over)
    if alarm.dismissed:
        if alarm.score <= BREAKTHROUGH * alarm.dismissed and not _is_back(alarm, policy):
            return Held.DISMISSED if alarm.over else Held.NOTHING
        alarm.run = alarm.dismissed = 0
    return _while_off(alarm, policy, trail, leaps)


@compiled
def _while_off(alarm: Record, policy: Record, trail: Record, leaps: int) -> Held:
    if not alarm.over:
        alarm.run = 0
        return Held.NOTHING
    excess = alarm.score / alarm.threshold - 1 + max(leaps - 1, 0) / 2
    alarm.run += 1 + policy.urgency * excess
    if leaps < 0 and policy.on_delay > 1:
        return Held.GLITCH
    if alarm.run < policy.on_delay:
        return Held.PERSISTENCE
    if not thresholds.stands_out(trail, policy, alarm.score, alarm.threshold):
        return Held.PERCENT_DROP
    alarm.held = alarm.events > 0 and alarm.since <= policy.merge
    alarm.on, alarm.run, alarm.dips = 1, 0, 0
    alarm.events += 1
    return Held.NOTHING


@compiled
def _while_on(alarm: Record, policy: Record, was_over: bool) -> Held:
    if _is_back(alarm, policy):
        close(alarm)
    elif alarm.over and not was_over:
        return Held.MERGED if alarm.held else Held.HYSTERESIS
    return Held.NOTHING


@compiled
def _is_back(alarm: Record, policy: Record) -> bool:
    normal = alarm.threshold - policy.hysteresis * (alarm.threshold - TYPICAL_SCORE)
    alarm.run = alarm.run + 1 if alarm.score < normal else 0
    return bool(alarm.run >= policy.off_delay + alarm.held * policy.merge)


@compiled
def close(alarm: Record) -> None:
    alarm.on = alarm.run = alarm.since = alarm.held = 0
