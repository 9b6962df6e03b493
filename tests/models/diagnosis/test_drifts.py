"""The sentence of a drift, from figures that are given here."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from tickwatch.diagnosis.drifts import drift_sentence
from tickwatch.diagnosis.wording import Wording
from tickwatch.events import Approach, Drift, Event, Point, Trend

NOW = datetime(2025, 6, 1, tzinfo=UTC)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
RISING = Trend("temperature", 4.23, NOW - 21 * DAY, 0.2, 1.0, None, (Point(NOW, 64.0, 4.23),))


def said(bundle, *trends, pattern="alone", **ending):
    event = Event(
        1, NOW - 9 * DAY, None, "low", 1.5, (), kind="drift", drift=Drift(pattern, trends)
    )
    return drift_sentence(replace(event, **ending).to_json(), Wording(bundle.manifest))


@pytest.mark.parametrize(
    ("changes", "wanted"),
    [
        ({}, "temperature has drifted 4.2 above what the other sensors imply since 2025-05-11,"),
        ({}, "and is now rising by 1.4 a week."),
        (
            {"change": -3, "since": NOW - 5 * HOUR, "per_day": -12},
            "3 below what the other sensors imply since 2025-05-31 19:00 UTC, "
            "and is now falling by 0.5 an hour.",
        ),
        ({"per_day": 0.001}, "since 2025-05-11, and is now steady."),
        ({"per_day": 0}, "since 2025-05-11. It moves alone"),
        ({"scatter": 2.5}, "It also scatters 2.5 times as widely as in the history."),
    ],
)
def test_it_says_how_far_since_when_and_how_fast(bundle, changes, wanted):
    assert wanted in said(bundle, replace(RISING, **changes))


@pytest.mark.parametrize(
    ("approach", "wanted"),
    [
        (
            Approach(70, NOW + 10 * DAY, NOW + 28 * DAY, NOW + 91 * DAY),
            "reaches its limit of 70 in about 4 weeks, around 2025-06-29 "
            "(at the earliest in 10 days, at the latest in 3 months).",
        ),
        (Approach(70, NOW, NOW + 28 * DAY, None), "(at the earliest any time now, perhaps never)."),
        (
            Approach(70, NOW + 800 * DAY, None, None),
            "may never reach its limit of 70; at the earliest, it does in 2 years.",
        ),
        (Approach(70, NOW, NOW, NOW, reached=True), "temperature has reached its limit of 70."),
    ],
)
def test_it_says_when_any_of_its_sensors_reaches_its_limit(bundle, approach, wanted):
    first = replace(RISING, name="steam_valve")
    sentence = said(bundle, first, replace(RISING, approach=approach), pattern="together")
    assert "It moves together with temperature, and their relations hold" in sentence
    assert sentence.endswith(wanted)


def test_scatter_comes_first_if_the_level_has_not_moved(bundle):
    sentence = said(bundle, replace(RISING, change=0.01, scatter=3.0), pattern="together")
    assert sentence.startswith("temperature scatters 3 times as widely as in the history, though")


def test_a_drift_that_has_come_back_says_how_far_it_went(bundle):
    changes = {40: 9.0, 5: -4.0, 0: 0.1}  # by days ago; the first is from before the event
    course = tuple(Point(NOW - days * DAY, 60, change) for days, change in changes.items())
    trend = replace(RISING, change=0.1, course=course)
    assert said(bundle, trend, ended_at=NOW, close_reason="recovered") == (
        "temperature drifted as far as 4 below what the other sensors imply. It has come back."
    )
