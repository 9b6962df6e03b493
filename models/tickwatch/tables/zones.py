"""From local times to UTC, through the hour that autumn repeats."""

from typing import Literal

import numpy as np
import polars as pl

from tickwatch.arrays import I64, Flags
from tickwatch.errors import InputError
from tickwatch.tables.places import Place
from tickwatch.times import DAY


def to_utc(
    times: I64, local: Flags, zone: str, column: pl.Series, place: Place, series: I64 | None
) -> I64:
    """`series` numbers the sensors of a long table, each of which passes the hour by itself."""

    def placed(which: Literal["earliest", "latest"]) -> I64:
        naive = pl.Series(times).cast(pl.Datetime("us"))
        zoned = naive.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
        skipped = zoned.is_null().to_numpy() & local
        if skipped.any():
            raise InputError(
                f"{place.of(column, int(skipped.argmax()))} does not exist in {zone}, where the "
                "clocks went forward; if this clock ignores summer time, give a fixed --timezone "
                "such as Etc/GMT-1"
            )
        return np.where(local, zoned.dt.epoch("us").fill_null(0).to_numpy(), times)

    early = placed("earliest")
    late = placed("latest")
    repeated = np.flatnonzero(early != late)
    series = np.zeros(len(times), np.int64) if series is None else series
    for sensor in np.unique(series[repeated]):
        steps = np.diff(times[series == sensor])
        newest_first = (steps < 0).sum() > (steps > 0).sum()
        own = repeated[series[repeated] == sensor]
        if newest_first:
            own = own[::-1]
        for day in np.unique(times[own] // DAY):
            rows = own[times[own] // DAY == day]
            steps = np.diff(times[rows])
            back = np.flatnonzero(steps < 0)
            if len(back) > 1:
                raise InputError(
                    f"{place.of(column, rows[0])} came twice in {zone}, and the rows are in no "
                    "order that tells which is meant; export the times in UTC or with offsets"
                )
            second = rows[back[0] + 1 :] if len(back) else rows[1:][steps == 0]
            early[second] = late[second]
    return early
