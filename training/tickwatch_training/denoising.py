"""Taking the noise out of a table, with a state-space bundle."""

import numpy as np
import polars as pl

from tickwatch import Bundle, InputError
from tickwatch.arrays import F32
from tickwatch.detection.clock import Status
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks, admit
from tickwatch.readings.columns import values_for
from tickwatch.tables import TableLike, as_table
from tickwatch.tables.results import timestamp_column
from tickwatch_training import kinds
from tickwatch_training.history.gathering import gathered

KIND = "state-space"
DIRECTIONS = ("forward", "backward", "both")
PIECE = 4096
"""Ticks that are filtered at a time, which bounds the memory."""


def denoise(bundle: Bundle, table: TableLike, direction: str = "both") -> pl.DataFrame:
    """The time and the watched sensors of each row. A row with no full window stays as it was."""
    manifest = bundle.manifest
    if manifest.kind != KIND or manifest.preparation:
        raise InputError(f"denoising needs a bundle of --model {KIND}, with no preparation")
    if direction not in DIRECTIONS:
        raise InputError(f"the direction must be one of {', '.join(DIRECTIONS)}")
    kinds.check(KIND)
    from tickwatch_training.kinds.deep.building import restored, shape_of
    from tickwatch_training.kinds.deep.filtering import Filter

    shape = shape_of(manifest.names, manifest.watched, manifest.plant)
    network = restored(kinds.network_of(KIND), shape, manifest.network, kinds.weights_of(bundle))
    filtering = Filter(network, np.concatenate(kinds.normal_windows(bundle)))

    read = gathered(as_table(table))
    pipeline = Pipeline(bundle)
    watched = slice(manifest.watched)
    times = manifest.interval * np.arange(read.rows) if read.times is None else read.times
    values = values_for(manifest, read)
    preparation = pipeline.preparation
    state = pipeline.layout.unpack([pipeline.start()])
    clean = values[:, watched].copy()
    scale = preparation.scale[watched]
    centre = preparation.centre[watched]
    for first in range(0, len(times), PIECE):
        piece = slice(first, first + PIECE)
        admitted = admit(state, preparation, Ticks.of(times[piece], values[piece]), 0)
        rows = np.flatnonzero(admitted.status == Status.SCORED)
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
            if len(run):
                forward, backward = filtering.run(admitted.windows[run])
                clean[first + rows[run]] = _chosen(direction, forward, backward) * scale + centre
    totals = preparation.rate[watched]  # the model knows only their rates
    clean[:, totals] = values[:, watched][:, totals]
    return (
        pl.DataFrame(clean, manifest.names[watched], orient="row")
        .fill_nan(None)
        .insert_column(0, timestamp_column(times))
    )


def _chosen(direction: str, forward: F32, backward: F32) -> F32:
    if direction == "forward":
        return forward
    if direction == "backward":
        return backward
    return np.asarray((forward + backward) / 2)
