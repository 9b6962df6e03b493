"""Scoring an episode again, as near to how it was scored live as its own readings allow.

A stream's state at the time is not kept, and a fresh one knows only the trained reference. If the
plant was already away from that, with a season or an older anomaly, a fresh start would alarm on
this *background* too. Tuning would then have to learn it, though the verdict was not about it. So
the detector first hears the readings before the event until it takes them as standing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from tickwatch import AlarmSettings
from tickwatch.arrays import F64, I64
from tickwatch.detection.clock import Status
from tickwatch.detection.parameters import GAP_INTERVALS
from tickwatch.detection.pipeline import Pipeline, Step
from tickwatch.detection.summary import summarise
from tickwatch.detection.windows import Ticks
from tickwatch_training.tuning.episodes import Episode

LAPS = 6
"""How many times the readings before an event are played, for a reference to learn them."""
AT_ONCE = {"standing": 1e-6, "on_delay": 1}
"""Settings with which an anomaly opens and stands as soon as it can."""


@dataclass(frozen=True)
class Replay:
    episode: Episode
    alarms: AlarmSettings
    has_background: bool

    @classmethod
    def of(cls, episode: Episode, current: Pipeline, alarms: AlarmSettings) -> Self:
        """The first way of playing the episode in which the current version alarms, if any."""
        # An event that adds nothing to what came before it is about that, and not on top of it.
        if _was_out(episode, current, alarms) and _settled(episode, current, alarms):
            over_background = cls(episode, alarms, has_background=True)
            if over_background.alarms_in(current):
                return over_background
        fresh = cls(episode, alarms, has_background=False)
        if fresh.alarms_in(current):
            return fresh
        # A faint event built up over more ticks than are kept, so it may only touch the threshold.
        return replace(fresh, alarms=alarms.changed(on_delay=1))

    def without(self, names: Sequence[str]) -> Self:
        return replace(self, episode=self.episode.without(names))

    def alarms_in(self, pipeline: Pipeline) -> bool:
        return any(step.results.alarm.any() for step in self.steps(pipeline))

    def steps(self, pipeline: Pipeline) -> list[Step]:
        """One for each stretch."""
        settled = _settled(self.episode, pipeline, self.alarms) if self.has_background else None
        state = settled or pipeline.start()
        runs = self.episode.runs(pipeline)
        return [_play(pipeline, state, times, values, self.alarms) for times, values in runs]


def _was_out(episode: Episode, pipeline: Pipeline, alarms: AlarmSettings) -> bool:
    """Whether the score was over the threshold all through the later half of the lead."""
    times, values = episode.lead(pipeline)
    if not len(times):
        return False
    results = pipeline.run(times, values, pipeline.policy(alarms)).results
    over = (results.score > results.threshold)[results.status == Status.SCORED]
    return len(over) > 0 and bool(over[len(over) // 2 :].all())


def _settled(episode: Episode, pipeline: Pipeline, alarms: AlarmSettings) -> bytes | None:
    """A state that has taken the lead as its recent reference, or None if that stays in alarm."""
    times, values = episode.lead(pipeline)
    hurried = alarms.changed(**AT_ONCE)
    state = pipeline.start()
    for _ in range(LAPS):
        state = _play(pipeline, state, times, values, hurried).states[0]
    return None if summarise(state).alarm else state


def _play(pipeline: Pipeline, state: bytes, times: I64, values: F64, alarms: AlarmSettings) -> Step:
    """After a gap, so that no window joins these readings to those played before."""
    last = summarise(state).last_time
    if last is not None:
        times = times - times[0] + last + 2 * GAP_INTERVALS * pipeline.manifest.interval
    return pipeline.step([state], Ticks.of(times, values), policies=[pipeline.policy(alarms)])
