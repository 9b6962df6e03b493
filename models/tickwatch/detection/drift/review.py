"""Deciding, from a stream's newest block, which drifts open, grow and close.

A sensor that drifts *alone* has an error of its own against what the others imply, as with wear.
It gets its own event, so that no earlier drift hides it. All other sensors that are out of their
trained range drift *together*, as with a season, in one event of low severity.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tickwatch.arrays import F32, F64, Record
from tickwatch.detection import layers, parameters
from tickwatch.detection.announcing import HIGH, LOW, MEDIUM
from tickwatch.detection.drift import blocks
from tickwatch.detection.drift.describing import Describer, drifting_alone, members
from tickwatch.detection.drift.errors import Errors
from tickwatch.detection.references import LEARNED, TRAINED
from tickwatch.detection.scores import ADAPTATION, BASELINE, SHIFT, WIDENING
from tickwatch.detection.state import Stream
from tickwatch.events import Change, Event
from tickwatch.settings import Limit
from tickwatch.times import to_datetime


@dataclass(frozen=True)
class Reviewer:
    errors: Errors
    describer: Describer

    def review(
        self, stream: Stream, rules: Record, limits: Mapping[str, Limit], time: int
    ) -> Iterator[Change]:
        self._note_scatter(stream)
        may_have_begun = rules["recent"] and (_has_drifted(stream) or self._has_learned(stream))
        if not may_have_begun and not stream.overview["drifts"]:
            return
        before = {number: _as_told(stream, number) for number in _numbers(stream)}
        if may_have_begun:
            self._find_drifting(stream, rules, time)

        sizes = self._sizes(stream, rules)
        for number in _numbers(stream):
            if self._follow(stream, members(stream, number), sizes):
                event = self.describer.event(stream, number, limits)
                stream.drifting[members(stream, number)] = 0
                layers.forget_stale(stream)
                closed = replace(event, ended_at=to_datetime(time), close_reason="recovered")
                yield Change("closed", closed, time)
                continue
            self._note_limits(stream, number, limits)
            if number not in before:
                yield Change("opened", self.describer.event(stream, number, limits), time)
            elif _as_told(stream, number) != before[number]:
                yield Change("updated", self.describer.event(stream, number, limits), time)

    def open_drifts(self, stream: Stream, limits: Mapping[str, Limit]) -> list[Event]:
        return [self.describer.event(stream, number, limits) for number in _numbers(stream)]

    def accept(self, stream: Stream, number: int) -> None:
        """Take the plant as it now is as normal, but for what other drifts account for."""
        sensors = members(stream, number)
        deviations = stream.means[blocks.NEWEST, blocks.DEVIATIONS :]
        alone = drifting_alone(stream)
        errors = dict(zip(alone, self.errors.fit(deviations, alone), strict=True)) if alone else {}
        own = [sensor for sensor in alone if sensor in sensors]
        caused_by_all = self.errors.caused(np.array([errors[each] for each in alone]), alone)
        caused_by_own = self.errors.caused(np.array([errors[each] for each in own]), own)
        is_free = np.isin(stream.drifting["number"], (0, number))
        moved = caused_by_own + (deviations - caused_by_all) * is_free

        trained = stream.memory[TRAINED]
        recent = stream.memory[stream.overview["standing"] + 1]
        step = np.zeros_like(trained[:, LEARNED])
        step[:, 0] = moved
        step[:, SHIFT - BASELINE] = (recent[:, SHIFT] - trained[:, SHIFT]) * is_free
        step[:, WIDENING - BASELINE :] = (recent - trained)[:, WIDENING:].clip(0) * is_free
        trained[:, ADAPTATION] *= ~is_free
        layers.move_trained(stream, step)
        stream.means[:, blocks.DEVIATIONS :] -= moved
        past = stream.past[:, blocks.PAST_DEVIATIONS :]
        # The next drift starts from here, unless another one still needs the past.
        past[:] = 0 if is_free.all() else blocks.stored(blocks.loaded(past) - moved)
        stream.blocks[blocks.FILLING]["ticks"] = 0
        stream.drifting[sensors] = 0

    def _note_scatter(self, stream: Stream) -> None:
        """With the block, so that an event is the same whenever it is described."""
        recent = stream.memory[stream.overview["standing"] + 1]
        widening = recent[self.errors.is_prompt, WIDENING].max(axis=0, initial=0)
        stream.means[blocks.NEWEST, blocks.SCATTER] = 1 + widening

    def _has_learned(self, stream: Stream) -> bool:
        """One sensor's drift may be plain, and yet be lost in the score among many sound ones."""
        return bool(self.errors.in_limits(_learned(stream)).max() > parameters.PLAIN_LIMITS)

    def _find_drifting(self, stream: Stream, rules: Record, time: int) -> None:
        """Add what the open drifts leave unexplained to one of them, or to one new drift."""
        has_drifted = _has_drifted(stream)
        sensor = self._next_alone(stream, rules, has_drifted=has_drifted)
        if sensor is not None:
            _begin_alone(stream, sensor, time)
        elif has_drifted and (sensors := self._next_together(stream)):
            _begin_together(stream, sensors, time)

    def _next_together(self, stream: Stream) -> list[int]:
        """Further sensors that have left their trained range, or that scatter more widely."""
        means = stream.means[blocks.NEWEST]
        evidence = means[blocks.EVIDENCE]
        is_free = stream.drifting["number"] == 0
        if is_free.all():  # the score has drifted, so someone must be named
            is_out = evidence >= parameters.FIRST_NAMED_SHARE * evidence.max()
        else:  # evidence is not enough, since one sensor's drift raises that of sound ones too
            left = self.errors.without(means[blocks.DEVIATIONS :], drifting_alone(stream))
            has_moved = self.errors.in_limits(left).max(axis=0) > 1
            is_noisy = means[blocks.SCATTER] > parameters.NOISY_FACTOR
            is_out = (evidence > 1) & (has_moved | is_noisy)
        found: list[int] = (is_out & is_free).nonzero()[0].tolist()
        return found

    def _next_alone(self, stream: Stream, rules: Record, *, has_drifted: bool) -> int | None:
        """A further sensor that drifts alone, if there is one."""
        deviations = stream.means[blocks.NEWEST, blocks.DEVIATIONS :]
        alone = drifting_alone(stream)
        if len(alone) == len(stream.drifting):
            return None
        sensor = self.errors.likeliest(deviations, alone)
        tolerance = self._tolerance(stream, rules)[sensor]
        error = self.errors.fit(deviations, [*alone, sensor])[-1]
        learned = self.errors.fit(_learned(stream), [*alone, sensor])[-1]
        is_plain = abs(learned) >= tolerance * parameters.PLAIN_LIMITS / parameters.ALONE_LIMITS
        return sensor if abs(error) >= tolerance and (has_drifted or is_plain) else None

    def _tolerance(self, stream: Stream, rules: Record) -> F64:
        """[M]: the error at which each sensor drifts alone, in scaled units.

        The further the plant is from its history, the less exactly the relations hold. And a value
        that is coarsely rounded, or held, is not exact either.
        """
        levels = np.abs(stream.means[blocks.NEWEST, blocks.LEVEL])
        levels[drifting_alone(stream)] = 0
        second, first = np.sort(np.append(levels, 0))[-2:]
        of_others = np.where(levels == first, second, first)
        slack = parameters.UNCERTAINTY_SIGMAS * stream.means[blocks.NEWEST, blocks.UNCERTAINTY]
        limits = np.hypot(self.errors.limits, slack) / rules["sensitivity"]
        at_least = parameters.ALONE_SHARE * of_others
        tolerance: F64 = np.maximum(parameters.ALONE_LIMITS * limits, at_least)
        return tolerance

    def _sizes(self, stream: Stream, rules: Record) -> F64:
        """[M]: how far each sensor has drifted, where 1 is enough to open an event."""
        means = stream.means[blocks.NEWEST]
        sizes: F64 = means[blocks.EVIDENCE].astype(np.float64)
        if alone := drifting_alone(stream):
            # Fitted together, the errors of closely tied sensors take in their common swings too.
            deviations = means[blocks.DEVIATIONS :]
            together = self.errors.fit(deviations, alone)
            singly = np.concatenate([self.errors.fit(deviations, [sensor]) for sensor in alone])
            errors = np.minimum(np.abs(together), np.abs(singly).max())
            sizes[alone] = errors / self._tolerance(stream, rules)[alone]
        return sizes

    def _follow(self, stream: Stream, sensors: list[int], sizes: F64) -> bool:
        """Bring one drift up to date, and say whether it is over."""
        about = stream.drifting[sensors[0]].copy()
        size = sizes[sensors].max()
        about["blocks"] += 1
        about["peak"] = max(about["peak"], stream.blocks[blocks.NEWEST]["score"])
        if about["alone"]:
            about["severity"] = max(about["severity"], _severity(size))
            is_back = size < parameters.CALM_SHARE
            needed = parameters.CALM_BLOCKS_ALONE
        else:
            is_back = self._levels_are_back(stream, sensors, size)
            needed = parameters.CALM_BLOCKS_TOGETHER
        about["calm"] = about["calm"] + 1 if is_back else 0
        stream.drifting[sensors] = about
        return bool(about["calm"] >= needed)

    def _levels_are_back(self, stream: Stream, sensors: list[int], size: float) -> bool:
        if stream.overview["standing"]:  # the score then lacks some views, and says too little
            deviations = stream.means[blocks.NEWEST, blocks.DEVIATIONS :]
            size = max(size, self.errors.in_limits(deviations)[:, sensors].max())
        elif _thresholds_out(stream) < parameters.CALM_THRESHOLD_SHARE:
            return True
        return size < parameters.CALM_SHARE

    def _note_limits(self, stream: Stream, number: int, limits: Mapping[str, Limit]) -> None:
        """A drift that has reached a limit is of high severity, whatever its cause."""
        sensors = members(stream, number)
        if not any(self.describer.names[sensor] in limits for sensor in sensors):
            return
        drift = self.describer.event(stream, number, limits).drift
        assert drift
        if any(trend.approach and trend.approach.reached for trend in drift.trends):
            stream.drifting["severity"][sensors] = HIGH
            stream.drifting["reached"][sensors] = True


def _learned(stream: Stream) -> F32:
    """[V, M]: how far the recent reference has moved from the trained one."""
    recent = stream.memory[stream.overview["standing"] + 1]
    learned: F32 = recent[:, BASELINE] - stream.memory[TRAINED, :, BASELINE]
    return learned


def _has_drifted(stream: Stream) -> bool:
    return _thresholds_out(stream) >= parameters.DRIFT_THRESHOLD_SHARE


def _thresholds_out(stream: Stream) -> float:
    """The newest block's mean score against the trained reference, in thresholds."""
    return float(stream.blocks[blocks.NEWEST]["score"] / stream.overview["threshold"])


def _numbers(stream: Stream) -> list[int]:
    return sorted(set(stream.drifting["number"].tolist()) - {0})


def _as_told(stream: Stream, number: int) -> tuple[object, ...]:
    """What subscribers hear of when it changes."""
    sensors = members(stream, number)
    about = stream.drifting[sensors[0]]
    return sensors, int(about["alone"]), int(about["severity"]), int(about["reached"])


def _begin_alone(stream: Stream, sensor: int, time: int) -> None:
    drifting = stream.drifting
    is_young = (drifting["alone"] > 0) & (drifting["blocks"] < parameters.JOINING_BLOCKS)
    number = drifting[sensor]["number"]
    if number and members(stream, number) == [sensor]:  # its event is now known for what it is
        drifting[sensor]["blocks"] = 0
    elif is_young.any():
        drifting[sensor] = drifting[is_young.argmax()]
    else:
        drifting[sensor] = _new(stream, time)
    drifting[sensor]["alone"] = True


def _begin_together(stream: Stream, sensors: list[int], time: int) -> None:
    drifting = stream.drifting
    together = (drifting["number"] > 0) & (drifting["alone"] == 0)
    drifting[sensors] = drifting[together.argmax()] if together.any() else _new(stream, time)


def _new(stream: Stream, time: int) -> Record:
    stream.overview["events"] += 1
    about: Record = np.zeros(1, blocks.DRIFTING)[0]
    about["number"] = stream.overview["events"]
    about["started_at"] = time
    return about


def _severity(size: float) -> int:
    if size >= parameters.HIGH_DRIFT_FACTOR:
        return HIGH
    return MEDIUM if size >= parameters.MEDIUM_DRIFT_FACTOR else LOW
