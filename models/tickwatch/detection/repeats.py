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


def is_more_or_less(stream: Stream, layer: int, deviation: F32, errors: Errors) -> bool:
    """Whether that tick shows only a little more, or less, of the anomaly below the layer."""
    residuals = deviation - stream.memory[layer + 1, :, BASELINE]
    step = stream.steps[layer - 1, :, 0]
    along = errors.match(residuals, step)
    length = errors.match(step, step)
    is_alike = abs(along) >= parameters.SAME_MATCH_SHARE * errors.best_match(residuals)
    return is_alike and -length <= along <= parameters.FURTHER_STEP_SHARE * length


def is_as_trained(stream: Stream, layer: int, deviations: F32, errors: Errors) -> bool:
    """Whether a block's deviations [V, M] are as trained, where a standing anomaly moved them."""
    steps = stream.steps[: stream.overview["standing"], :, 0]
    moved = errors.in_limits(steps[layer]) > parameters.PLAIN_LIMITS
    left = errors.in_limits(deviations + steps.sum(axis=0))[moved]
    return bool(moved.any() and left.max() < parameters.FARTHEST_ADAPTATION_LIMITS)


def _has_same_suspect(stream: Stream, layer: int) -> bool:
    """Whether a layer's first suspect is a main one of the open anomaly below it."""
    suspect = stream.alarms[layer]["told_suspect"]
    blame = stream.blame[layer - 1, suspects.BLAME]
    is_main = blame[suspect] >= parameters.MAIN_SUSPECT_SHARE * blame.max()
    return bool(stream.alarms[layer - 1]["on"] and is_main)


def is_next_burst(stream: Stream, layer: int) -> bool:
    """Whether the anomaly below a layer is intermittent, and this is the same sensor again."""
    older = stream.alarms[layer - 1]
    return bool(older["chattering"] or older["hold"]) and _has_same_suspect(stream, layer)


def is_still_developing(stream: Stream, layer: int) -> bool:
    """Whether the anomaly below a layer is young, and either grows on its own sensor or has been
    spreading faster than its reference could follow."""
    is_restless = stream.alarms[layer]["usual"] > parameters.RESTLESS_SCORE
    is_young = stream.alarms[layer - 1]["age"] < parameters.GROWING_TICKS
    return bool(is_young and (is_restless or _has_same_suspect(stream, layer)))


def hold_for(alarm: Record, rules: Record, interval: int) -> int:
    """For an alarm that has just come on: how long it must be away before its event closes.

    If its last event was lately and on the same sensor, the fault is intermittent.
    """
    if not (rules["recent"] and rules["merge"] and alarm["number"]):
        return 0
    lately = parameters.RECURRENCE_MERGES * rules["merge"]
    if alarm["last_peak"] < parameters.MEDIUM_SEVERITY_SCORE:  # it may hover at the threshold
        lately = max(lately, parameters.RECURRENCE_SECONDS * SECOND / interval)
    has_come_back = alarm["since"] <= lately and alarm["told_suspect"] == alarm["last_suspect"]
    return int(parameters.HOLD_GAPS * alarm["since"]) if has_come_back else 0
