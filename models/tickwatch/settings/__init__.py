"""The settings that a bundle keeps."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from tickwatch.errors import InputError, first_problem
from tickwatch.settings.conditions import parse_condition


class Strict(BaseModel):
    """Plain, unchanging data in which an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Limit(Strict):
    """Values that a sensor must not reach, in its own units."""

    low: float | None = None
    high: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _names_its_side(cls, given: object) -> object:
        if isinstance(given, int | float):
            raise ValueError(f'say which side the limit is on, such as {{"high": {given}}}')
        return given

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("a limit needs `low`, `high` or both")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("`low` must be below `high`")
        return self


class AlarmSettings(Strict):
    sensitivity: float = Field(default=1.0, ge=0.1, le=10)
    """At 2 the threshold is half as far from a typical score, and at 0.5 twice as far."""

    threshold: Literal["adaptive", "dynamic", "fixed", "youden", "learned"] = "adaptive"
    """How the threshold is set."""
    quantile: float = Field(default=1.0, ge=0.5, le=1)
    """For `fixed`: the quantile of the held-out scores to use. 1 is their maximum."""
    lookback: int = Field(default=1024, ge=256, le=1_000_000)
    """For `dynamic` and `percent_drop`: how many past ticks to look at."""

    on_delay: int = Field(default=3, ge=1, le=100_000)
    """Ticks in a row over the threshold that open an event."""
    urgency: float = Field(default=2.0, ge=0, le=100)
    """How much a large or plant-wide excess shortens the on-delay. At 0 it does not."""
    off_delay: int = Field(default=5, ge=1, le=100_000)
    """Ticks in a row back to normal that close an event."""
    hysteresis: float = Field(default=0.4, ge=0, le=0.9)
    """Back to normal is this share of the way from the threshold to a typical score."""
    merge: int = Field(default=30, ge=0, le=100_000)
    """An alarm that comes and goes is held this many ticks longer, to stay one event."""
    escalate: int = Field(default=300, ge=0, le=10**9)
    """Ticks after which an event's severity is one step higher; 0 for never."""
    percent_drop: float = Field(default=0.1, ge=0, le=0.9)
    """The share by which the highest recent normal score must fall short of a candidate's."""
    running: str | None = Field(default=None, max_length=1000)
    """A condition such as `speed > 100`. While it is false, nothing alarms."""
    actuators: bool = True
    """Whether a combination of actuator states that the history never had is an anomaly."""
    ranking: Literal["combined", "violations", "component", "maximum", "onset"] = "combined"
    """How the suspects are ranked."""

    reference: Literal["both", "trained"] | None = None
    """What an anomaly must depart from: `both` the trained and the recent behaviour, or the
    `trained` alone. By default `both`, but `trained` for a model that release 1 trained."""
    standing: float | None = Field(default=None, ge=0, le=1e9)
    """Seconds after which an open anomaly is standing; 0 for never. By default the longer of a day
    and 1,000 ticks."""
    limits: dict[str, Limit] = Field(default_factory=dict, max_length=1024)
    """By sensor: the `low` or `high` value that it must not reach. A drift says when it will."""

    grace: float | None = Field(default=None, ge=0, le=1e7)
    """Seconds that a tick waits for other sensors. By default 1.5 intervals and half a second."""
    hold: int | None = Field(default=None, ge=0, le=10**9)
    """Ticks for which a quiet sensor keeps its value. By default it is judged from the history."""
    silence: float | None = Field(default=None, ge=0, le=1e9)
    """Seconds with no reading that open an event; 0 for never. By default ten ticks or a minute."""

    @field_validator("running")
    @classmethod
    def _parses(cls, text: str | None) -> str | None:
        if text is not None:
            parse_condition(text)
        return text

    def __hash__(self) -> int:
        return hash((self.model_dump_json(exclude={"limits"}), frozenset(self.limits.items())))

    def changed(self, **changes: Any) -> Self:
        """A copy with these settings. One that is None stays as it is."""
        given = {name: value for name, value in changes.items() if value is not None}
        try:
            return self.model_validate(self.model_dump() | given)
        except ValidationError as error:
            raise InputError(first_problem(error)) from None


class PrepareSettings(Strict):
    """What is done to a sensor before a model sees it, in this order."""

    denoise: Literal["spline", "wavelet", False] = False
    denoise_ticks: int = Field(default=16, ge=8, le=256)
    downsample: int = Field(default=1, ge=1, le=64)
    """The model sees the medians of so many ticks each, and so looks as many times further back."""
    difference: bool = False
    scale: Literal["standard", "min-max", "robust", "quantile"] = "standard"
    one_hot: bool = False
    """Whether each of its states is an input of its own too."""


class PlantSettings(Strict):
    """What the user knows of the plant."""

    groups: dict[str, list[str]] = Field(default_factory=dict)
    """Subsystems, each with its sensors."""
    edges: list[tuple[str, str]] = Field(default_factory=list)
    """Pairs in which the first sensor acts on the second."""
    no_edges: list[tuple[str, str]] = Field(default_factory=list)
    """And pairs in which it does not."""
    names: dict[str, Annotated[str, Field(min_length=1, max_length=256)]] = Field(
        default_factory=dict
    )
    units: dict[str, Annotated[str, Field(max_length=64)]] = Field(default_factory=dict)
    """What explanations call each sensor, and its unit in place of that in the file."""
