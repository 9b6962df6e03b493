"""The bodies and answers of the API."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, create_model, field_validator

from tickwatch.events import Kind, Severity
from tickwatch.settings import AlarmSettings, Strict
from tickwatch_service.access import Key
from tickwatch_service.events.alerts import AlarmState
from tickwatch_service.events.headlines import headline
from tickwatch_service.ingest.payloads import MOST_NAMES, MOST_READINGS
from tickwatch_service.store import jobs
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import Action, Suppression, Who

Text: TypeAlias = Annotated[str, Field(max_length=2000)]
Time: TypeAlias = str | float | None
Value: TypeAlias = float | bool | str | None


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Reading(Strict):
    timestamp: Time = Field(default=None, examples=["2026-01-01T00:00:00Z"])
    values: dict[str, Value] = Field(min_length=1, max_length=MOST_NAMES, examples=[{"flow": 1.5}])


ReadingList = Annotated[list[Reading], Field(min_length=1, max_length=MOST_READINGS)]


class ReadingTable(Strict):
    sensors: list[str] = Field(
        min_length=1, max_length=MOST_NAMES, json_schema_extra={"uniqueItems": True}
    )
    timestamps: list[Time] | None = None
    rows: list[list[Value]] = Field(min_length=1, max_length=MOST_READINGS)


class Result(BaseModel):
    timestamp: str
    status: str
    score: float | None
    threshold: float | None
    alarm: bool
    event_id: str | None = Field(description="The newest open anomaly or drift, even with no alarm")
    sensors: list[str]
    held_back: str | None
    details: dict[str, float | None] = Field(default={}, description="Of a network's scored tick")


class Results(BaseModel):
    results: list[Result]


class Suspect(BaseModel):
    name: str
    contribution: float
    observed: float | None
    expected: float | None


class Remark(Strict):
    author: Text | None = None
    note: Text | None = None

    def who(self, caller: Key) -> Who:
        return Who(self.author, caller.name)


class Rollback(Strict):
    author: Text | None = None
    from_version: int | None = Field(
        default=None, description="Refuse unless the stream is on it, so that a repeat is safe"
    )


class Verdict(Remark):
    verdict: jobs.Verdict
    override: bool = Field(
        default=False, description="With `false_alarm`: take the tuning even if the gate rejects it"
    )


class Accepted(BaseModel):
    job: str


class Job(BaseModel):
    id: str
    stream: str
    state: jobs.JobState
    reason: str | None
    version: int | None = Field(description="The version that it promoted")
    attempts: int
    feedback: jobs.Feedback
    losses: list[str] = Field(description="What the tuning would cost, or did cost by an override")
    next_step: str | None = Field(description="What can be done about a rejection")
    overridable: bool = Field(description="Whether `override` would take what was rejected")


class Approach(BaseModel):
    limit: float
    earliest: str
    likely: str | None
    latest: str | None = Field(description="Null if it may never get there")
    reached: bool


class Point(BaseModel):
    at: str
    value: float = Field(description="The sensor's mean over a stretch of time")
    change: float = Field(description="How much of that was drift")


class Trend(BaseModel):
    name: str
    change: float = Field(description="How far it has moved, in its own units")
    since: str
    per_day: float
    scatter: float = Field(description="How many times as widely as in the history it scatters")
    approach: Approach | None = Field(description="When it will reach the limit that it was given")
    course: list[Point] = Field(description="Oldest first; of the first three sensors only")


class Drift(BaseModel):
    pattern: Literal["alone", "together"] = Field(
        description="`alone` has left what the other sensors imply; `together` moves with them"
    )
    trends: list[Trend]


class Event(BaseModel):
    id: str
    stream: str
    kind: Kind
    state: Literal["open", "closed"]
    started_at: str
    ended_at: str | None
    severity: Severity
    peak_score: float | None
    sensors: list[Suspect]
    headline: str
    standing: bool = Field(description="It has lasted so long that it no longer counts as `alarm`")
    drift: Drift | None
    close_reason: str | None
    verdict: jobs.Verdict | None
    feedback: jobs.Feedback | None
    alarm_state: AlarmState
    acknowledged: Action | None
    suppressed: Suppression | None
    withheld: bool = Field(description="Suppressed from its start, so sent to no destination")
    model: str
    version: int

    @classmethod
    def of(cls, event: Document) -> Self:
        return cls.model_validate(event | {"headline": headline(event)})


class Events(BaseModel):
    events: list[Event]
    next: str | None


# Each alarm setting, with its limits, made optional.
_CHANGES: dict[str, Any] = {
    name: (
        Annotated[field.annotation, Field(), *field.metadata] | None,
        Field(None, description=field.description),
    )
    for name, field in AlarmSettings.model_fields.items()
}


class _WholeLimits(Strict):
    @field_validator("limits", mode="before", check_fields=False)
    @classmethod
    def _has_no_null(cls, limits: object) -> object:
        """To take it as a removal would drop the limits that were left out too."""
        if isinstance(limits, dict) and None in limits.values():
            raise ValueError(
                "this replaces all of the stream's limits; to remove one, send the others "
                "without it, or {} to remove all"
            )
        return limits


AlarmChanges: Any = create_model(
    "AlarmChanges",
    __base__=_WholeLimits,
    __doc__="A null goes back to the bundle's setting.",
    **_CHANGES,
)


class StreamChoice(AlarmChanges):
    model: str | None = Field(default=None, description="Leave out to have the stream learn one")
    learn: int | None = Field(default=None, ge=200, le=100_000, description="From so many ticks")
    version: int | None = Field(default=None, ge=1, description="Leave out to follow the newest")


class Learning(BaseModel):
    ticks: int
    needed: int
    job: str | None = Field(description="That trains the model, once there are enough")


class Stream(BaseModel):
    id: str
    status: str
    ticks: int
    last_tick_at: str | None
    score: float | None = None
    threshold: float | None = None
    alarm: bool = False
    open_event: Event | None = Field(default=None, description="The newest open anomaly or drift")
    open_events: list[Event] = Field(default=[], description="Of every kind, oldest first")
    shelves: dict[Kind, Action]
    out_of_service: Action | None
    learning: Learning | None = None
    model: str | None = None
    version: int | None = None
    pinned: bool = False
    tuned: bool = False
    alarms: AlarmSettings
    reference: Literal["both", "trained"] = Field(description="The one in force")
    confirmed: list[str] = Field(default=[], description="The events that tuning must not silence")
    interval: float | None = Field(default=None, description="The seconds between ticks")
    sensors: list[str]
    columns: list[str]
    states: dict[str, list[str]] = Field(
        default={}, description="The words of each sensor that has some"
    )
    warnings: list[str]


class Streams(BaseModel):
    streams: list[Stream]
    next: str | None


class Version(BaseModel):
    version: int
    digest: str
    created_at: str
    kind: str
    parent: int | None = Field(description="The version that it was tuned from")
    stream: str | None = Field(description="The stream that it was tuned for")
    streams: int = Field(description="How many use it")
    feedback: jobs.Feedback | None


class Model(BaseModel):
    name: str
    version: int = Field(description="The newest upload")
    kind: str
    sensors: list[str]
    columns: list[str] = Field(description="Of the history, in its order")
    versions: list[Version]


class Models(BaseModel):
    models: list[Model]
