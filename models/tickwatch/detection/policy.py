"""Alarm settings as compiled code reads them: one record for each stream."""

import numpy as np

from tickwatch.arrays import F64, Flags, Record, Records
from tickwatch.bundle import Bundle
from tickwatch.bundle.manifest import THRESHOLD_WEIGHTS
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import TYPICAL_SCORE
from tickwatch.detection.suspects import RANKINGS
from tickwatch.detection.thresholds import SLOTS
from tickwatch.errors import InputError
from tickwatch.settings import AlarmSettings
from tickwatch.settings.conditions import MOST_CLAUSES, condition_on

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
        ("clauses", "<i8"),
        ("sensor", "<i8", (MOST_CLAUSES,)),
        ("low", "<f8", (MOST_CLAUSES,)),
        ("high", "<f8", (MOST_CLAUSES,)),
        ("outside", "<i8", (MOST_CLAUSES,)),
    ],
    align=True,
)
LOWEST_LEVEL = TYPICAL_SCORE + 0.01


def policy_of(settings: AlarmSettings, bundle: Bundle) -> bytes:
    policy: Records = np.zeros((), POLICY)
    for name in set(POLICY.names or ()) & set(AlarmSettings.model_fields) - {"ranking"}:
        policy[name] = getattr(settings, name)
    policy["level"] = max(_level(settings, bundle), LOWEST_LEVEL)
    policy["adaptive"] = settings.threshold == "adaptive"
    policy["dynamic"] = settings.threshold == "dynamic"
    if settings.threshold == "learned":
        if "threshold_network" not in bundle.arrays:
            raise InputError("this bundle has no learned threshold; train with --threshold learned")
        policy["learned"], policy["weights"] = 1, bundle.arrays["threshold_network"]
    policy["ranking"] = RANKINGS.index(settings.ranking)
    policy["stride"] = round(settings.lookback / SLOTS)
    names = bundle.manifest.names
    for index, clause in enumerate(condition_on(settings.running, names)):
        policy["clauses"] += 1
        for name, value in (clause._asdict() | {"sensor": names.index(clause.sensor)}).items():
            policy[name][index] = value
    return policy.tobytes()


def _level(settings: AlarmSettings, bundle: Bundle) -> float:
    if settings.threshold == "fixed":
        return float(np.quantile(bundle.arrays["held_out_scores"], settings.quantile))
    if settings.threshold != "youden":
        return 1.0
    if bundle.manifest.youden is None:
        raise InputError("the youden threshold needs labels; train with --labelled runs")
    return bundle.manifest.youden


@compiled
def is_running(policy: Record, values: F64, present: Flags, before: bool) -> bool:
    """A missing value changes nothing, unless another clause is enough to say no."""
    known = True
    for clause in range(policy.clauses):
        sensor = policy.sensor[clause]
        inside = policy.low[clause] <= values[sensor] <= policy.high[clause]
        if present[sensor] and inside == (policy.outside[clause] == 1):
            return False
        known = known and present[sensor]
    return known or before
