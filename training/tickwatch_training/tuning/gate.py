"""What a tuned bundle must show before it takes over a stream."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from tickwatch import AlarmSettings, Bundle, Event
from tickwatch.arrays import F64, I64
from tickwatch.detection.judging import Results
from tickwatch.detection.pipeline import Pipeline, Step
from tickwatch.errors import counted
from tickwatch_training.tuning import faults
from tickwatch_training.tuning.episodes import Episode

MOST_BLAMED = 6
OTHER_SENSORS = 10
BLAMED_SHARE = 0.05
CLEARLY = 1.2
"""Only faults that scored this many thresholds count as found before: the rest are luck."""
KEPT_ON_BLAMED = 2 / 3
"""A fault just like the dismissed behaviour must go quiet, so a blamed sensor may lose a few."""
KEPT_ON_OTHERS = 0.95


class Gate:
    def __init__(
        self,
        current: Pipeline,
        dismissed: Episode | None,
        confirmed: Sequence[Episode],
        alarms: AlarmSettings,
        *,
        normal: Bundle | None = None,
    ) -> None:
        """`normal` is the bundle whose stored history counts as normal, if not the current one."""
        self._normal = normal or current.bundle
        self._retraining = normal is not None
        self._current = current
        self._dismissed = dismissed
        self._policy = current.policy(alarms)
        # Injected faults are short, and could themselves make the running condition false.
        short = {"running": None, "on_delay": min(alarms.on_delay, faults.LENGTH // 4)}
        self._trial_policy = current.policy(alarms.model_copy(update=short))
        self._confirmed = [episode for episode in confirmed if self._alarms(current, episode)]

    def is_quiet(self, pipeline: Pipeline) -> bool:
        return not (self._dismissed and self._alarms(pipeline, self._dismissed))

    def losses(self, tuned: Pipeline) -> tuple[str, ...]:
        """What speaks against this version, in the plant's words. It passes if nothing does."""
        losses = [
            f"the confirmed {episode.name} would no longer alarm"
            for episode in self._confirmed
            if not self._alarms(tuned, episode)
        ]
        more = self._normal_alarms(tuned) - self._normal_alarms_before
        if more > 0:
            losses.append(f"normal history would be in alarm for {counted(more, 'more tick')}")
        for fault in self._lost_faults(tuned):
            losses.append(f"{fault.words(self._normal.manifest)} would no longer alarm")
        return tuple(dict.fromkeys(losses))

    @property
    def approval(self) -> str:
        checked = counted(len(self._found), "trial fault")
        if self._confirmed:
            checked = f"{counted(len(self._confirmed), 'confirmed event')} and {checked}"
        return f"it passed the check on {checked}"

    @cached_property
    def blamed(self) -> list[int]:
        """The sensors behind the dismissed episode."""
        return self._suspects(self._dismissed) if self._dismissed else []

    @cached_property
    def sources(self) -> list[int]:
        """The sensors whose own readings make the dismissed episode alarm.

        A sensor that shifts also spoils the forecasts that lean on it, so sound sensors get some of
        the blame. The prime suspect is therefore left out of the episode, again and again, until
        what remains is quiet. Then each is put back, and cleared if the episode stays quiet.
        """
        if self._dismissed is None:
            return []
        sources: list[int] = []
        suspects = self.blamed
        while suspects and len(sources) < MOST_BLAMED:
            sources.append(suspects[0])
            rest = self._without(self._dismissed, sources)
            suspects = [sensor for sensor in self._suspects(rest) if sensor not in sources]
        for sensor in reversed(sources.copy()):
            others = [other for other in sources if other != sensor]
            if not self._alarms(self._current, self._without(self._dismissed, others)):
                sources.remove(sensor)
        return sources

    def _without(self, episode: Episode, sensors: list[int]) -> Episode:
        return episode.without([self._current.names[sensor] for sensor in sensors])

    def _suspects(self, episode: Episode) -> list[int]:
        """The most blamed first."""
        steps = self._replay(self._current, episode)
        shares: dict[str, float] = {}
        for event in _anomalies(steps):
            for place, suspect in enumerate(event.sensors):
                if place == 0 or suspect.contribution >= BLAMED_SHARE:
                    shares[suspect.name] = shares.get(suspect.name, 0) + suspect.contribution
        ranked = sorted(shares, key=lambda name: -shares[name])[:MOST_BLAMED]
        return [self._current.names.index(name) for name in ranked]

    def _lost_faults(self, tuned: Pipeline) -> list[faults.Injected]:
        """Those of each group of sensors that loses more than it may."""
        lost = [fault for fault in self._found if not self._finds(tuned, fault)]
        others = {fault.sensor for fault in self._found} - set(self.blamed)
        groups = [({sensor}, KEPT_ON_BLAMED) for sensor in self.blamed]
        groups.append((others, KEPT_ON_OTHERS))
        too_many = []
        for sensors, kept in groups:
            gone = [fault for fault in lost if fault.sensor in sensors]
            before = sum(fault.sensor in sensors for fault in self._found)
            allowed = (1 - kept) * before
            if sensors.issubset(self.blamed):
                allowed = max(allowed, 1)  # the one that is like the dismissed behaviour
            if len(gone) > allowed:
                too_many += gone
        return too_many

    def _finds(self, pipeline: Pipeline, fault: faults.Injected) -> bool:
        return bool(self._trial(pipeline, fault.values).alarm[-faults.LENGTH :].any())

    @cached_property
    def _found(self) -> list[faults.Injected]:
        others = np.setdiff1d(np.arange(self._current.manifest.watched), self.blamed)
        chosen = np.random.default_rng(0).permutation(others)[:OTHER_SENSORS].tolist()
        found = []
        for fault in faults.inject(self._normal, self.blamed + chosen):
            results = self._trial(self._current, fault.values)
            if results.alarm[: -faults.LENGTH].any():
                # A version that alarms on this history already is no yardstick, as before
                # retraining on a changed plant. The plainest faults must be found all the same.
                counts = self._retraining and fault.kind in faults.PLAIN
            else:
                counts = any(results.alarm & (results.score >= CLEARLY * results.threshold))
            if counts:
                found.append(fault)
        return found

    @cached_property
    def _normal_alarms_before(self) -> int:
        return self._normal_alarms(self._current)

    def _normal_alarms(self, pipeline: Pipeline) -> int:
        runs: Iterable[F64] = faults.normal_runs(self._normal)
        return sum(int(self._trial(pipeline, values).alarm.sum()) for values in runs)

    def _trial(self, pipeline: Pipeline, values: F64) -> Results:
        times: I64 = pipeline.manifest.interval * np.arange(len(values))
        rates = [s.rate for s in self._normal.manifest.sensors]
        names = self._normal.manifest.names
        order = [names.index(name) for name in pipeline.names]
        as_sent = np.where(rates, values.cumsum(axis=0), values)[:, order]
        return pipeline.run(times, np.ascontiguousarray(as_sent), self._trial_policy).results

    def _replay(self, pipeline: Pipeline, episode: Episode) -> list[Step]:
        runs = episode.runs(pipeline)
        return [pipeline.run(times, values, self._policy) for times, values in runs]

    def _alarms(self, pipeline: Pipeline, episode: Episode) -> bool:
        return any(step.results.alarm.any() for step in self._replay(pipeline, episode))


def _anomalies(steps: Sequence[Step]) -> list[Event]:
    """Each as it last stood."""
    events: list[Event] = []
    for step in steps:
        latest = {change.event.number: change.event for change in step.changes[0]}
        events += [event for event in latest.values() if event.kind == "anomaly"]
    return events
