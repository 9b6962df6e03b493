"""Alarm settings as compiled code reads them: one record for each stream."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F64, Flags, Record, Records
from tickwatch.bundle import Bundle
from tickwatch.bundle.manifest import THRESHOLD_WEIGHTS, Manifest
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled
from tickwatch.detection.suspects import RANKINGS
from tickwatch.detection.thresholds import SLOTS
from tickwatch.errors import InputError, listed, quoted
from tickwatch.settings import AlarmSettings, Limit
from tickwatch.settings.conditions import MOST_CLAUSES, condition_on
from tickwatch.times import SECOND

POLICY = np.dtype(
    [
        ("level", "<f8"),  # the threshold before sensitivity, and where a dynamic one starts
        ("sensitivity", "<f8"),
        ("adaptive", "<i8"),
        ("dynamic", "<i8"),
        ("learned", "<i8"),
        ("weights", "<f4", (THRESHOLD_WEIGHTS,)),
        ("stride", "<i8"),
        ("on_delay", "<i8"),
        ("urgency", "<f8"),
        ("off_delay", "<i8"),
        ("hysteresis", "<f8"),
        ("merge", "<i8"),
        ("escalate", "<i8"),
        ("percent_drop", "<f8"),
        ("actuators", "<i8"),
        ("ranking", "<i8"),
        ("recent", "<i8"),  # whether there is a recent reference beside the trained one
        ("recent_ticks", "<f8"),  # its time constant
        ("standing_ticks", "<i8"),  # an anomaly stands once it has lasted both of these
        ("standing_time", "<i8"),
        ("clauses", "<i8"),
        ("sensor", "<i8", (MOST_CLAUSES,)),
        ("low", "<f8", (MOST_CLAUSES,)),
        ("high", "<f8", (MOST_CLAUSES,)),
        ("outside", "<i8", (MOST_CLAUSES,)),
    ],
    align=True,
)
_COPIED = (
    "sensitivity",
    "on_delay",
    "urgency",
    "off_delay",
    "hysteresis",
    "merge",
    "escalate",
    "percent_drop",
    "actuators",
)
"""The fields that are just as in `AlarmSettings`."""


class Policy(NamedTuple):
    record: bytes
    """One `POLICY`."""
    limits: Mapping[str, Limit]


def policy_of(settings: AlarmSettings, bundle: Bundle) -> Policy:
    policy: Records = np.zeros((), POLICY)
    for name in _COPIED:
        policy[name] = getattr(settings, name)
    policy["ranking"] = RANKINGS.index(settings.ranking)
    policy["recent"] = bundle.manifest.reference(settings) == "both"
    policy["recent_ticks"] = np.clip(
        parameters.RECENT_SECONDS * SECOND / bundle.manifest.interval,
        parameters.FEWEST_RECENT_TICKS,
        parameters.MOST_RECENT_TICKS,
    )
    _set_threshold(policy, settings, bundle)
    _set_standing(policy, settings.standing)
    _set_running_condition(policy, settings.running, bundle.manifest.names)
    _check_limits(settings.limits, bundle.manifest)
    return Policy(policy.tobytes(), settings.limits)


def _set_standing(policy: Records, seconds: float | None) -> None:
    if seconds is None:
        policy["standing_ticks"] = parameters.STANDING_TICKS
        policy["standing_time"] = parameters.STANDING_SECONDS * SECOND
    else:
        policy["standing_ticks"] = parameters.MATURE_TICKS
        policy["standing_time"] = seconds * SECOND if seconds else np.iinfo(np.int64).max


def _check_limits(limits: Mapping[str, Limit], manifest: Manifest) -> None:
    watched = manifest.names[: manifest.watched]
    for name in limits:
        if name not in watched:
            raise InputError(
                f"there is a limit for {quoted(name)}, which is not a sensor that this model "
                f"watches; those are {listed(watched)}"
            )


def _set_threshold(policy: Records, settings: AlarmSettings, bundle: Bundle) -> None:
    lowest = parameters.TYPICAL_SCORE + parameters.LOWEST_LEVEL_MARGIN
    policy["level"] = max(_level(settings, bundle), lowest)
    policy["stride"] = round(settings.lookback / SLOTS)
    policy["adaptive"] = settings.threshold == "adaptive"
    policy["dynamic"] = settings.threshold == "dynamic"
    policy["learned"] = settings.threshold == "learned"
    if settings.threshold == "learned":
        if "threshold_network" not in bundle.arrays:
            raise InputError("this bundle has no learned threshold; train with --threshold learned")
        policy["weights"] = bundle.arrays["threshold_network"]


def _level(settings: AlarmSettings, bundle: Bundle) -> float:
    if settings.threshold == "fixed":
        return float(np.quantile(bundle.arrays["held_out_scores"], settings.quantile))
    if settings.threshold != "youden":
        return 1.0
    if bundle.manifest.youden is None:
        raise InputError("the youden threshold needs labels; train with --labelled runs")
    return bundle.manifest.youden


def _set_running_condition(policy: Records, condition: str | None, names: list[str]) -> None:
    for index, clause in enumerate(condition_on(condition, names)):
        policy["clauses"] += 1
        policy["sensor"][index] = names.index(clause.sensor)
        policy["low"][index] = clause.low
        policy["high"][index] = clause.high
        policy["outside"][index] = clause.outside


@compiled
def is_running(policy: Record, values: F64, present: Flags, if_unknown: bool) -> bool:
    """It is unknown while a value is missing, unless another clause is enough to say no."""
    known = True
    for clause in range(policy.clauses):
        sensor = policy.sensor[clause]
        if not present[sensor]:
            known = False
            continue
        inside = policy.low[clause] <= values[sensor] <= policy.high[clause]
        holds = not inside if policy.outside[clause] else inside
        if not holds:
            return False
    return True if known else if_unknown
