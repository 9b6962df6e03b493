"""From scores to an alarm: on-delay, hysteresis, and noticing that a fault has ended."""

import numpy as np

from tickwatch.arrays import Record, Records
from tickwatch.detection.compiled import compiled
from tickwatch.settings import AlarmSettings

POLICY = np.dtype([("on_delay", "<i8"), ("off_delay", "<i8"), ("hysteresis", "<f8")])

ALARM = np.dtype(
    [
        ("on", "<i8"),
        ("score", "<f8"),
        ("threshold", "<f8"),
        ("run", "<f8"),  # progress towards the on-delay, or in an alarm towards the off-delay
        ("loudness", "<f8"),  # how far out single ticks have lately been
        ("quiet", "<i8"),  # ticks in a row that were ordinary, each taken alone
        ("settling", "<i8"),  # ticks until a fault that has ended is out of the window
        ("events", "<i8"),
        ("started_at", "<i8"),
        ("age", "<i8"),
        ("peak", "<f8"),
        ("told_age", "<i8"),  # the event as subscribers last heard of it
        ("told_severity", "<i8"),
        ("told_suspect", "<i8"),
    ]
)

URGENCY = 2.0
"""Towards the on-delay a tick counts once, and this much more for each threshold of excess."""
LOUD = 2.0
LOUDNESS_RATE = 0.1


def policy_of(settings: AlarmSettings) -> Records:
    return np.array([(settings.on_delay, settings.off_delay, settings.hysteresis)], POLICY)


@compiled
def has_ended(alarm: Record, policy: Record, instant: float) -> bool:
    """Whether loud ticks have given way to ordinary ones.

    The score would take long to say so, since its memory is full of the fault.
    """
    alarm.quiet = alarm.quiet + 1 if instant < 1 else 0
    if alarm.quiet == 0 or alarm.loudness <= LOUD:
        alarm.loudness += LOUDNESS_RATE * (min(instant, 10.0) - alarm.loudness)
    if alarm.quiet < policy.off_delay or alarm.loudness <= LOUD:
        return False
    alarm.loudness = 0
    return True


@compiled
def opens(alarm: Record, policy: Record) -> bool:
    excess = alarm.score / alarm.threshold - 1
    alarm.run = alarm.run + 1 + URGENCY * excess if excess > 0 else 0
    return bool(alarm.run >= policy.on_delay)


@compiled
def closes(alarm: Record, policy: Record) -> bool:
    alarm.run = alarm.run + 1 if alarm.score < alarm.threshold * (1 - policy.hysteresis) else 0
    return bool(alarm.run >= policy.off_delay)
