"""The settings that turn scores into alarms."""

from pydantic import BaseModel, ConfigDict, Field


class Strict(BaseModel):
    """Plain, unchanging data in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AlarmSettings(Strict):
    on_delay: int = Field(default=3, ge=1, le=100_000)
    """Ticks in a row over the threshold that open an event. A tick far over it counts for more."""
    off_delay: int = Field(default=5, ge=1, le=100_000)
    """Ticks in a row back to normal that close it."""
    hysteresis: float = Field(default=0.25, ge=0, le=0.5)
    """How far under the threshold the score must fall to be back to normal, as a share of it."""
