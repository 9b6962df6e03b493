"""Making a bundle from normal history, measuring it, and tuning it on verdicts."""

from tickwatch_training.denoising import denoise
from tickwatch_training.evaluation import evaluate
from tickwatch_training.evaluation.labels import Fault, Run, read_runs
from tickwatch_training.searching import SearchSettings, search
from tickwatch_training.settings import NetworkSettings
from tickwatch_training.training import train
from tickwatch_training.tuning import Episode, Outcome, tune
from tickwatch_training.tuning.retraining import retrain

__all__ = [
    "Episode",
    "Fault",
    "NetworkSettings",
    "Outcome",
    "Run",
    "SearchSettings",
    "denoise",
    "evaluate",
    "read_runs",
    "retrain",
    "search",
    "train",
    "tune",
]
