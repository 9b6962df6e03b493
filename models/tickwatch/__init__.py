"""Anomaly detection for industrial sensors: bundles, and the detector that runs them."""

from tickwatch.bundle import Bundle
from tickwatch.detector import Detector, Result
from tickwatch.errors import BundleError, DeviceError, InputError, TickwatchError
from tickwatch.events import Event, Suspect
from tickwatch.settings import AlarmSettings, PlantSettings, PrepareSettings

__all__ = [
    "AlarmSettings",
    "Bundle",
    "BundleError",
    "Detector",
    "DeviceError",
    "Event",
    "InputError",
    "PlantSettings",
    "PrepareSettings",
    "Result",
    "Suspect",
    "TickwatchError",
]
