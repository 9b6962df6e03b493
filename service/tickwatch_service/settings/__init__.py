"""The settings (`schema`, `destinations`), and where their values come from (`loading`)."""

from tickwatch_service.settings.loading import (
    VARIABLES,
    as_environment,
    search_settings,
    serve_settings,
    train_settings,
)
from tickwatch_service.settings.schema import (
    Configuration,
    ServeSettings,
    TrainSettings,
    is_loopback,
)

__all__ = [
    "VARIABLES",
    "Configuration",
    "ServeSettings",
    "TrainSettings",
    "as_environment",
    "is_loopback",
    "search_settings",
    "serve_settings",
    "train_settings",
]
