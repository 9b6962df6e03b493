"""Turning normal history into a bundle."""

from tickwatch_training.settings import NetworkSettings
from tickwatch_training.training import train

__all__ = ["NetworkSettings", "train"]
