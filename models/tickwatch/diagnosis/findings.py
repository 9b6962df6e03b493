"""What an explanation consists of."""

from typing import Literal

from pydantic import BaseModel, Field

CAVEAT = "The rules and the changes describe the data. They are not advice on how to run the plant."


class Ranked(BaseModel):
    name: str
    value: float
    neighbours: float | None = Field(default=None, description="The same, for those related to it")


class Group(BaseModel):
    name: str
    sensors: list[str] = Field(description="The most suspect first")
    share: float = Field(description="Of all violations")


class Condition(BaseModel):
    sensor: str
    above: bool
    value: float


class Rule(BaseModel):
    text: str
    conditions: list[Condition]
    precision: float = Field(description="Of the ticks that meet it, the share in the event")
    coverage: float = Field(description="Of the event's ticks, the share that meet it")


class Change(Condition):
    text: str
    now: float


class Cause(BaseModel):
    name: str
    probability: float
    level: str = Field(description="From very low to very high")
    path: list[str] = Field(description="From it to the first suspect, if it is upstream of that")


class Similar(BaseModel):
    id: str
    stream: str | None
    started_at: str
    similarity: float
    verdict: str | None
    notes: list[str]


class Graph(BaseModel):
    sensors: list[str]
    edges: list[tuple[str, str]]


class Explanation(BaseModel):
    sentence: str
    already_open: list[str] = Field(
        default=[], description="The ids of the anomalies and drifts that were open when it opened"
    )
    looks_like: Literal["instrument", "process"] | None = None
    rankings: dict[str, list[Ranked]] = {}
    groups: list[Group] = []
    rules: list[Rule] = []
    changes: list[Change] = []
    caveat: str = CAVEAT
    causes: list[Cause] = []
    similar: list[Similar] = []
    graph: Graph | None = None
    labels: dict[str, str] = Field(default={}, description="The display names of the sensors")
