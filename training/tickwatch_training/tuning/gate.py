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
from tickwatch_training.tuning.outcomes import summary
from tickwatch_training.tuning.replaying import Replay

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
        self._dismissed = Replay.of(dismissed, current, alarms) if dismissed else None
        # Injected faults are short, and could themselves make the running condition false.
        short = {"running": None, "on_delay": min(alarms.on_delay, faults.LENGTH // 4)}
        self._trial_policy = current.policy(alarms.model_copy(update=short))
        replays = [Replay.of(episode, current, alarms) for episode in confirmed]
        self._confirmed = [replay for replay in replays if replay.alarms_in(current)]

    @property
    def has_background(self) -> bool:
        """Whether the dismissed event came on top of an older departure."""
        return bool(self._dismissed and self._dismissed.has_background)

    def is_quiet(self, pipeline: Pipeline) -> bool:
        return not (self._dismissed and self._dismissed.alarms_in(pipeline))

    def losses(self, tuned: Pipeline) -> tuple[str, ...]:
        """What speaks against this version, in the plant's words. It passes if nothing does."""
        losses = [
            f"the confirmed {replay.episode.name} would no longer alarm"
            for replay in self._confirmed
            if not replay.alarms_in(tuned)
        ]
        more = self._normal_alarms(tuned) - self._normal_alarms_before
        if more > 0:
            losses.append(f"normal history would be in alarm for {counted(more, 'more tick')}")
        for fault in self._beyond_allowance(self._lost(tuned)):
            losses.append(f"{fault.words(self._normal.manifest)} would no longer alarm")
        return tuple(dict.fromkeys(losses))

    def approval(self, tuned: Pipeline) -> str:
        """For a version that passes. It names the few faults that it was allowed to lose."""
        lost = self._lost(tuned)
        kept = f"{len(self._found) - len(lost)} of {len(self._found)} trial faults still alarm"
        if self._confirmed:
            kept = f"{counted(len(self._confirmed), 'confirmed event')} and {kept}"
        names = list(dict.fromkeys(fault.words(self._normal.manifest) for fault in lost))
        return f"{kept}, but not {summary(names)}" if lost else kept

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
            if not self._without(self._dismissed, others).alarms_in(self._current):
                sources.remove(sensor)
        return sources

    def _without(self, replay: Replay, sensors: list[int]) -> Replay:
        return replay.without([self._current.names[sensor] for sensor in sensors])

    def _suspects(self, replay: Replay) -> list[int]:
        """The most blamed first."""
        shares: dict[str, float] = {}
        for event in _anomalies(replay.steps(self._current)):
            for place, suspect in enumerate(event.sensors):
                if place == 0 or suspect.contribution >= BLAMED_SHARE:
                    shares[suspect.name] = shares.get(suspect.name, 0) + suspect.contribution
        ranked = sorted(shares, key=lambda name: -shares[name])[:MOST_BLAMED]
        return [self._current.names.index(name) for name in ranked]

    def _lost(self, tuned: Pipeline) -> list[faults.Injected]:
        return [fault for fault in self._found if not self._finds(tuned, fault)]

    def _beyond_allowance(self, lost: list[faults.Injected]) -> list[faults.Injected]:
        """Those of each group of sensors that loses more than it may."""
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
                clear = results.alarm & (results.score >= CLEARLY * results.threshold)
                # An alarm that blames only other sensors came from the history, and not the fault.
                name = self._normal.manifest.names[fault.sensor]
                counts = self._current.names.index(name) in results.suspects[clear, 0]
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


def _anomalies(steps: Sequence[Step]) -> list[Event]:
    """Each as it last stood."""
    events: list[Event] = []
    for step in steps:
        latest = {change.event.number: change.event for change in step.changes[0]}
        events += [
            event for event in latest.values() if event.kind == "anomaly" and not event.standing
        ]
    return events
