"""`manifest.json`: all that a bundle says about itself."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tickwatch.settings import AlarmSettings, PlantSettings, PrepareSettings, Strict

FORMAT = 2
MOST_SENSORS = 1024
LONGEST_NAME = 256
LARGEST_WINDOW = 1 << 17
"""In values: ticks times sensors."""

STATISTICS = 4
"""How many limits a bundle has for each sensor in each view. `detection.scores` names them."""
THRESHOLD_INPUTS = 16
THRESHOLD_UNITS = 8
THRESHOLD_WEIGHTS = THRESHOLD_UNITS * (THRESHOLD_INPUTS + 2) + 1
"""The learned threshold is a network with one hidden layer. These give its stored shape."""


class Sensor(Strict):
    """A column that the graph takes, as `(value - centre) / scale`."""

    name: str = Field(max_length=LONGEST_NAME)
    context: bool
    centre: float
    scale: float = Field(gt=0)
    resolution: float = Field(ge=0)
    """The decimal step to which the history was rounded; 0 if it was not."""
    change: float = Field(ge=0)
    """The usual change from one tick to the next, in units of `scale`."""
    leap: float = Field(gt=0)
    """The change that counts as a jump: well beyond those of the history, in the same units."""
    actuator: bool
    still: int = Field(ge=0)
    """The most ticks for which it did not change in the history."""
    absence: int = Field(ge=0)
    """And the most for which it was missing."""
    rate: bool = False
    """A totaliser. All else here, and all that is said of it, is about its rise in an interval."""
    states: list[str] = Field(default_factory=list)
    """If it reports words: the word of each number from 0."""
    unit: str = ""


class View(Strict):
    """One way in which a graph compares a tick with normal running."""

    name: str
    lingers: bool = False
    """Whether a fault shows in this view until it has left the window."""
    forecasts: bool = False
    """Whether it expects a tick from earlier ones alone."""


class Span(Strict):
    """Where a measure usually lies on held-out history, and where normal ends."""

    typical: float
    limit: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limit <= self.typical:
            raise ValueError("the limit must be above the typical value")
        return self


class Calibration(Strict):
    depth: Span
    breadth: Span
    surge: Span
    """Of the instant breadth. `detection.scores` defines all four."""
    instant: Span
    """Of the instant depth."""


class HeldOut(Strict):
    """What the detector did on history that neither its graph nor its limits had seen."""

    ticks: int
    alarmed: int
    events: int


class Trial(Strict):
    """One of the models that were tried, of which this bundle is the one chosen."""

    kind: str
    settings: dict[str, str | bool | int | float] = Field(default_factory=dict)
    merit: float
    """The share of injected faults' ticks that it found, at a fixed false-alarm rate."""
    seconds: float
    chosen: bool


class Forecasting(Strict):
    horizon: int = Field(ge=1, le=1000)
    coverage: list[float] = Field(min_length=4, max_length=4)
    """Measured, for each of `forecasting.LEVELS`."""
    reliable: list[int]


class Provenance(Strict):
    tickwatch: str
    trained_at: str
    sources: list[str]
    seed: int
    rows: int
    first: str | None
    last: str | None
    notes: list[str]
    held_out: HeldOut
    verdicts: int = 0
    """How many false alarms the bundle has been tuned on since."""
    trials: list[Trial] = Field(default_factory=list)
    format: int = FORMAT
    """The format in which training wrote it. Loading and tuning do not change this."""


class Manifest(Strict):
    format: int = FORMAT
    kind: str
    network: dict[str, str | bool | int | float]
    """The settings with which a network is built again for fine-tuning."""
    interval: int = Field(gt=0, lt=2**53)
    """Microseconds between ticks."""
    window: int = Field(ge=2, le=4096)
    sensors: list[Sensor] = Field(max_length=MOST_SENSORS)
    """In the order of the graph's input: those that can alarm, then the context."""
    preparation: dict[str, PrepareSettings] = Field(default_factory=dict)
    """Of the sensors that have any. It is carried out by the graph."""
    plant: PlantSettings = PlantSettings()
    dropped: dict[str, str]
    """Columns of the history that are not used, each with the reason."""
    columns: list[str]
    """The history's columns of numbers in their own order, which is that of an unnamed row."""
    sentinels: list[float] = Field(default_factory=list)
    """Numbers that mean "missing"."""
    views: list[View] = Field(min_length=1, max_length=64)
    details: list[Annotated[str, Field(pattern=r"^[a-z_]{1,32}$")]] = Field(
        default_factory=list, max_length=16
    )
    """What the graph says of each tick besides."""
    forecasting: Forecasting | None = None
    calibration: Calibration
    youden: float | None = None
    """The threshold with the best Youden's J on labelled runs, if training was given any."""
    alarms: AlarmSettings
    provenance: Provenance

    @property
    def names(self) -> list[str]:
        return [sensor.name for sensor in self.sensors]

    @property
    def watched(self) -> int:
        """How many sensors can alarm."""
        return sum(not sensor.context for sensor in self.sensors)

    @property
    def forecasting_view(self) -> int:
        return next((number for number, view in enumerate(self.views) if view.forecasts), 0)

    @property
    def states(self) -> dict[str, list[str]]:
        return {sensor.name: sensor.states for sensor in self.sensors if sensor.states}

    @property
    def actuators(self) -> list[int]:
        return [index for index, sensor in enumerate(self.sensors) if sensor.actuator]

    def reference(self, settings: AlarmSettings) -> Literal["both", "trained"]:
        """A bundle of format 1 keeps the alarms that it had, until its user asks otherwise."""
        usual: Literal["both", "trained"] = "trained" if self.provenance.format == 1 else "both"
        return settings.reference or self.alarms.reference or usual

    @model_validator(mode="after")
    def _sensors_are_usable(self) -> Self:
        if self.window * len(self.sensors) > LARGEST_WINDOW:
            raise ValueError(f"the window holds more than {LARGEST_WINDOW:,} values")
        if len(set(self.names)) < len(self.sensors):
            raise ValueError("two sensors have the same name")
        if not self.watched or any(sensor.context for sensor in self.sensors[: self.watched]):
            raise ValueError("the sensors that can alarm must come first")
        if any(sensor.actuator and sensor.context for sensor in self.sensors):
            raise ValueError("context cannot be an actuator")
        if self.forecasting and len(self.forecasting.reliable) != self.watched:
            raise ValueError("the reliable horizons are not those of the sensors")
        return self
