"""One fault is one event: telling a new fault from an old one that grows, ends or comes back."""

from tickwatch.arrays import F32, Record
from tickwatch.detection import parameters, suspects
from tickwatch.detection.drift.errors import Errors
from tickwatch.detection.scores import BASELINE
from tickwatch.detection.state import Stream
from tickwatch.times import SECOND


def is_ending(stream: Stream, layer: int, deviation: F32, errors: Errors) -> bool:
    """Whether the tick [V, M] that set off a layer looks like the end of an older anomaly."""
    residuals = deviation - stream.memory[layer + 1, :, BASELINE]
    needed = parameters.RETREAT_MATCH_SHARE * errors.best_match(residuals)
    for older in range(layer):
        step = stream.steps[older, :, 0]
        furthest = parameters.LARGEST_RETREAT * errors.match(step, step)
        if needed <= errors.match(residuals, -step) <= furthest:
            return True
    return False


def has_same_suspect(stream: Stream, layer: int) -> bool:
    """Whether a layer's first suspect is a main one of the open anomaly below it."""
    suspect = stream.alarms[layer]["told_suspect"]
    blame = stream.blame[layer - 1, suspects.BLAME]
    is_main = blame[suspect] >= parameters.MAIN_SUSPECT_SHARE * blame.max()
    return bool(stream.alarms[layer - 1]["on"] and is_main)


def is_intermittent(alarm: Record) -> bool:
    return bool(alarm["chattering"] or alarm["hold"])


def is_growing(alarm: Record) -> bool:
    return bool(alarm["age"] < parameters.GROWING_TICKS)


def hold_for(alarm: Record, rules: Record, interval: int) -> int:
    """For an alarm that has just come on: how long it must be away before its event closes.

    If its last event was lately and on the same sensor, the fault is intermittent.
    """
    if not (rules["recent"] and rules["merge"] and alarm["number"]):
        return 0
    lately = max(
        parameters.RECURRENCE_MERGES * rules["merge"],
        parameters.RECURRENCE_SECONDS * SECOND / interval,
    )
    has_come_back = alarm["since"] <= lately and alarm["told_suspect"] == alarm["last_suspect"]
    return int(parameters.HOLD_GAPS * alarm["since"]) if has_come_back else 0
