"""The bodies and answers of the API."""

from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from tickwatch.events import Severity
from tickwatch.settings import Strict

Time: TypeAlias = str | float | None
Value: TypeAlias = float | bool | Literal["NaN"] | None


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Reading(Strict):
    timestamp: Time = Field(default=None, examples=["2026-01-01T00:00:00Z"])
    values: dict[str, Value] = Field(min_length=1, examples=[{"flow": 1.5}])


class ReadingTable(Strict):
    sensors: list[str] = Field(min_length=1)
    timestamps: list[Time] | None = None
    rows: list[list[Value]] = Field(min_length=1)


class Result(BaseModel):
    timestamp: str
    status: str
    score: float | None
    threshold: float | None
    alarm: bool
    event_id: str | None
    sensors: list[str]


class Results(BaseModel):
    results: list[Result]


class Suspect(BaseModel):
    name: str
    contribution: float
    observed: float
    expected: float


class Event(BaseModel):
    id: str
    stream: str
    state: Literal["open", "closed"]
    started_at: str
    ended_at: str | None
    severity: Severity
    peak_score: float
    sensors: list[Suspect]
    close_reason: str | None
    model: str
    version: int


class Events(BaseModel):
    events: list[Event]
    next: str | None


class StreamChoice(Strict):
    model: str
    version: int | None = Field(default=None, ge=1, description="Leave out to follow the newest")


class Stream(BaseModel):
    id: str
    status: str
    ticks: int
    last_tick_at: str | None
    score: float | None
    threshold: float | None
    alarm: bool
    open_event: Event | None
    model: str
    version: int
    pinned: bool
    interval: float = Field(description="The seconds between ticks that the model expects")
    sensors: list[str]
    columns: list[str]
    warnings: list[str]


class Streams(BaseModel):
    streams: list[Stream]
    next: str | None


class Version(BaseModel):
    version: int
    digest: str
    created_at: str
    kind: str


class Model(BaseModel):
    name: str
    version: int = Field(description="The newest")
    kind: str
    sensors: list[str]
    columns: list[str] = Field(description="Of the history, in its order")
    versions: list[Version]


class Models(BaseModel):
    models: list[Model]
