"""Anomaly detection for industrial sensors: bundles, and the detector that runs them."""

from tickwatch.bundle import Bundle
from tickwatch.detector import Detector, Result
from tickwatch.errors import BundleError, DeviceError, InputError, TickwatchError
from tickwatch.events import Approach, Drift, Event, Point, Suspect, Trend
from tickwatch.settings import AlarmSettings, Limit, PlantSettings, PrepareSettings

__all__ = [
    "AlarmSettings",
    "Approach",
    "Bundle",
    "BundleError",
    "Detector",
    "DeviceError",
    "Drift",
    "Event",
    "InputError",
    "Limit",
    "PlantSettings",
    "Point",
    "PrepareSettings",
    "Result",
    "Suspect",
    "TickwatchError",
    "Trend",
]
