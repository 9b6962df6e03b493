"""What the frames of results, forecasts and denoised values have in common."""

import polars as pl

from tickwatch.arrays import I64, Flags


def timestamp_column(times: I64) -> pl.Series:
    return pl.Series("timestamp", times).cast(pl.Datetime("us", "UTC"))


def taken_rows(results: pl.DataFrame) -> Flags:
    """The rows that became ticks, and so are in order of time."""
    return ~results["status"].is_in(["duplicate", "late"]).to_numpy()
