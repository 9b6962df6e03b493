"""The part of a stream's state that can be read without its bundle."""

from typing import NamedTuple

import numpy as np

from tickwatch.detection import clock, parameters, upgrading
from tickwatch.detection.state import OVERVIEW
from tickwatch.events import Kind
from tickwatch.times import SECOND, format_span

HEAD = np.dtype([("overview", OVERVIEW), ("clock", clock.CLOCK)])
HEAD_BYTES = max(HEAD.itemsize, upgrading.HEAD.itemsize)
"""So much of a state of any format is enough for `summarise`."""


class Summary(NamedTuple):
    ticks: int
    last_time: int | None
    status: str
    pace: float
    score: float | None
    threshold: float | None
    alarm: bool
    newest: tuple[Kind, int] | None
    """The kind and the start of the newest open anomaly or drift."""
    dismissed: bool

    def warnings(self, interval: int, reference: str = "both") -> list[str]:
        """`reference` is the stream's setting."""
        found = []
        factor = parameters.PACE_WARNING_FACTOR
        pace_is_known = self.ticks >= parameters.PACE_WARNING_TICKS
        if pace_is_known and not interval / factor <= self.pace <= interval * factor:
            found.append(
                f"ticks come every {format_span(self.pace)}, but the model's interval is "
                f"{format_span(interval)}; send at that interval, or train on history at this one"
            )
        if self.dismissed:
            found.append("a dismissed event is still going on, and is held back until its job ends")
        if reference == "trained" and self._lasted() >= parameters.STANDING_SECONDS * SECOND:
            found.append(
                f"its alarm has been on for {format_span(self._lasted())}, and no other fault can "
                'open an event meanwhile; give it a verdict, or set `reference` to "both"'
            )
        return found

    def _lasted(self) -> int:
        """For how long the newest anomaly has kept the stream in alarm."""
        if not (self.alarm and self.newest and self.last_time):
            return 0
        return self.last_time - self.newest[1]


def summarise(packed: bytes) -> Summary:
    if upgrading.is_format_1(packed):
        overview, time = upgrading.head_of(packed)
    else:
        overview, time = np.frombuffer(packed, HEAD, count=1)[0]
    ticks = int(time["ticks"])
    status = time["status"] if ticks else clock.Status.WARMING_UP
    scored = status == clock.Status.SCORED
    kind: Kind = "drift" if overview["newest_is_drift"] else "anomaly"
    return Summary(
        ticks=ticks,
        last_time=int(time["last_time"]) if ticks else None,
        status=clock.STATUS_NAMES[status],
        pace=float(time["pace"]),
        score=round(float(overview["score"]), 6) if scored else None,
        threshold=round(float(overview["threshold"]), 6) if scored else None,
        alarm=bool(overview["alarm"]),
        newest=(kind, int(overview["newest_started_at"])) if overview["newest"] else None,
        dismissed=bool(overview["dismissed"]),
    )
