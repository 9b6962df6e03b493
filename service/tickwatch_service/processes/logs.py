"""Logs, as text or as one JSON object on each line."""

import json
import logging
import sys
from typing import Literal

from tickwatch.times import SECOND, format_time


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": format_time(round(record.created * SECOND)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def configure(kind: Literal["text", "json"], *, quiet: bool = False) -> None:
    """Warnings and errors go to standard error, and the rest to standard output."""
    output = logging.StreamHandler(sys.stdout)
    errors = logging.StreamHandler(sys.stderr)
    output.addFilter(lambda record: record.levelno < logging.WARNING)
    errors.setLevel(logging.WARNING)
    timed = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    output.setFormatter(_Json() if kind == "json" else logging.Formatter())
    errors.setFormatter(_Json() if kind == "json" else timed)
    logging.basicConfig(handlers=[output, errors], force=True)
    logging.captureWarnings(capture=True)
    logging.getLogger("tickwatch_service").setLevel(logging.WARNING if quiet else logging.INFO)
