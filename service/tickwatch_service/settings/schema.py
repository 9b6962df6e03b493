"""Every setting, with its default and its limits."""

import ipaddress
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr

from tickwatch import AlarmSettings, PlantSettings, PrepareSettings
from tickwatch.runtime import Device
from tickwatch.settings import Strict
from tickwatch_service.settings.destinations import Destination, Name
from tickwatch_training import SearchSettings
from tickwatch_training.settings import DEFAULT_KIND, NetworkSettings
from tickwatch_training.training import USUAL_BUDGET


class ServeSettings(Strict):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path("tickwatch-data")
    redis_url: SecretStr | None = None
    redis_wait: int = Field(default=0, ge=0, le=10)
    """How many replicas must have a write before it is acknowledged."""
    device: Device = "auto"
    workers: int = Field(default=1, ge=1, le=256)
    worker: bool = True
    """Whether to start a process that takes the jobs."""
    bundles: list[Path] = Field(default_factory=list)
    keys_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    log_format: Literal["text", "json"] = "text"

    future_seconds: int = Field(default=86_400, ge=1)
    """How far ahead of the service's clock a reading may be dated."""
    max_streams: int = Field(default=100_000, ge=1)

    auto_create: bool = False
    """Whether a reading for an unknown stream makes one that learns by itself."""
    learn_ticks: int = Field(default=1000, ge=200, le=100_000)
    line_stream: str = "{measurement}"
    line_sensor: str = "{field}"
    """For line protocol. `{measurement}`, `{bucket}`, `{field}` and any `{tag}` are filled in."""

    longest_shelf_hours: float = Field(default=168, gt=0, le=100_000)
    metric_streams: int = Field(default=200, ge=0)
    """How many streams, worst first, have series of their own in the metrics."""
    destinations: dict[Name, Destination] = Field(default_factory=dict)

    keep_ticks: int | None = Field(default=None, ge=1, le=100_000)
    """Of each stream's history. By default as many as fit in 90 KB."""
    keep_events: int = Field(default=160_000, ge=1)
    keep_alerts: int = Field(default=800_000, ge=1)
    keep_episode_days: float = Field(default=30, gt=0, le=36_500)
    keep_versions: int = Field(default=50, ge=1)
    keep_idle_days: float = Field(default=0, ge=0)
    """A stream that nothing has changed for this long is deleted. 0 keeps it."""

    @property
    def keys_path(self) -> Path:
        return self.keys_file or self.data_dir / "keys.json"

    @property
    def exposed(self) -> bool:
        """Whether other machines can reach it."""
        return not is_loopback(self.host)


class TrainSettings(Strict):
    model: str = DEFAULT_KIND
    seed: int = 0
    ignore: list[str] = Field(default_factory=list)
    context: list[str] = Field(default_factory=list)
    exclude: list[str] = Field(default_factory=list)
    horizon: int | None = None
    budget: float = Field(default=USUAL_BUDGET, gt=0)
    prepare: dict[str, PrepareSettings] = Field(default_factory=dict)
    plant: PlantSettings = PlantSettings()
    alarms: AlarmSettings = AlarmSettings()
    network: NetworkSettings = NetworkSettings()


class Configuration(Strict):
    format: Literal[1] = 1
    serve: ServeSettings = ServeSettings()
    train: TrainSettings = TrainSettings()
    search: SearchSettings = SearchSettings()
    destinations: dict[Name, Destination] = Field(default_factory=dict)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
