"""A drift in plant words: how far, since when, how fast, with what else, and to which limit."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from tickwatch.diagnosis.wording import MOST_DIGITS, Wording, joined
from tickwatch.errors import counted
from tickwatch.times import DAY, SECOND, parse_time, to_datetime

Trend: TypeAlias = Mapping[str, Any]
"""`events.Trend`, as JSON has it."""

UNITS = {
    "second": SECOND,
    "minute": 60 * SECOND,
    "hour": 3600 * SECOND,
    "day": DAY,
    "week": 7 * DAY,
    "month": round(365.25 / 12 * DAY),
    "year": round(365.25 * DAY),
}
DIGITS = 2
"""Of a change or a rate, which are estimates."""
STEADY_SHARE = 0.1
"""A sensor is steady if its present rate, kept up from the start, makes less of its change."""
NOTABLE_SCATTER = 2
"""From this many times as wide, a sensor's scatter is mentioned. Mere wear gives less."""
MOST_LIMITS = 3


def drift_sentence(event: Mapping[str, Any], wording: Wording) -> str:
    """`event` is as the API gives it."""
    trends = event["drift"]["trends"]
    first = trends[0]
    alone = event["drift"]["pattern"] == "alone"
    now = parse_time(first["course"][-1]["at"])
    if event["state"] == "closed":
        return _ended(event, wording, alone=alone)

    is_scattered = first["scatter"] >= NOTABLE_SCATTER
    scatter = f"scatters {first['scatter']:g} times as widely as in the history"
    if is_scattered and not alone and wording.is_ordinary_change(first["name"], first["change"]):
        parts = [
            f"{wording.label(first['name'])} {scatter}, though its level is as usual.",
            "That came slowly, as with a part that works loose or an instrument that grows noisy.",
        ]
    else:
        parts = [_movement(first, now, wording, alone=alone)]
        if is_scattered:
            parts.append(f"It also {scatter}.")
        parts.append(_company(trends[1:], wording, alone=alone))

    nearing = [trend for trend in trends if trend["approach"]]
    nearing.sort(key=lambda trend: parse_time(trend["approach"]["earliest"]))
    parts += [_approach(trend, now, wording) for trend in nearing[:MOST_LIMITS]]
    if len(nearing) > MOST_LIMITS:
        parts.append(f"{counted(len(nearing) - MOST_LIMITS, 'more limit')} may be reached later.")
    return " ".join(parts)


def _movement(trend: Trend, now: int, wording: Wording, *, alone: bool) -> str:
    since = parse_time(trend["since"])
    age = now - since
    distance = _distance(trend["name"], trend["change"], wording, alone=alone)
    text = f"{wording.label(trend['name'])} has drifted {distance} since {_moment(since, age)}"
    if not trend["per_day"]:  # too young to have a rate
        return f"{text}."
    if abs(trend["per_day"]) * age / DAY < STEADY_SHARE * abs(trend["change"]):
        return f"{text}, and is now steady."
    unit = _unit_for(age)
    rate = wording.difference(trend["name"], trend["per_day"] * UNITS[unit] / DAY, DIGITS)
    direction = "rising" if trend["per_day"] > 0 else "falling"
    return f"{text}, and is now {direction} by {rate} {'an' if unit == 'hour' else 'a'} {unit}."


def _distance(name: str, change: float, wording: Wording, *, alone: bool) -> str:
    side = "above" if change > 0 else "below"
    reference = "what the other sensors imply" if alone else "its mean in the history"
    return f"{wording.difference(name, change, DIGITS)} {side} {reference}"


def _company(others: Sequence[Trend], wording: Wording, *, alone: bool) -> str:
    names = joined([wording.label(trend["name"]) for trend in others])
    if alone:
        also = f" So {'do' if len(others) > 1 else 'does'} {names}." if others else ""
        return f"It moves alone: a relation is breaking, as with wear or a failing gauge.{also}"
    if others:
        return f"It moves together with {names}, and their relations hold, as with the weather."
    return "So far it has not clearly left what the other sensors imply."


def _approach(trend: Trend, now: int, wording: Wording) -> str:
    approach = trend["approach"]
    label = wording.label(trend["name"])
    limit = f"its limit of {wording.amount(trend['name'], approach['limit'], MOST_DIGITS)}"
    if approach["reached"]:
        return f"{label} has reached {limit}."

    earliest = parse_time(approach["earliest"]) - now
    soonest = f"in {_span(earliest)}" if earliest > 0 else "any time now"
    if not approach["likely"]:
        return f"{label} may never reach {limit}; at the earliest, it does {soonest}."
    likely = parse_time(approach["likely"])
    latest = "perhaps never"
    if approach["latest"]:
        latest = f"at the latest in {_span(parse_time(approach['latest']) - now)}"
    return (
        f"At this rate {label} reaches {limit} in about {_span(likely - now)}, "
        f"around {_moment(likely, likely - now)} (at the earliest {soonest}, {latest})."
    )


def _ended(event: Mapping[str, Any], wording: Wording, *, alone: bool) -> str:
    """A trend describes the present, so how far a drift went is read from its course."""
    first, *others = event["drift"]["trends"]
    started_at = parse_time(event["started_at"])
    while_open = [point for point in first["course"] if parse_time(point["at"]) >= started_at]
    furthest = max((point["change"] for point in while_open or first["course"][-1:]), key=abs)
    distance = _distance(first["name"], furthest, wording, alone=alone)
    names = joined([wording.label(trend["name"]) for trend in others])
    company = f", {'as did' if alone else 'together with'} {names}" if others else ""
    endings = {"recovered": " It has come back.", "new_normal": " That is now taken as normal."}
    ending = endings.get(event["close_reason"], "")
    return f"{wording.label(first['name'])} drifted as far as {distance}{company}.{ending}"


def _unit_for(span: int) -> str:
    """The longest that fits into it twice."""
    return next((unit for unit in reversed(UNITS) if 2 * UNITS[unit] <= span), "second")


def _span(span: int) -> str:
    unit = _unit_for(span)
    return counted(round(span / UNITS[unit]), unit)


def _moment(time: int, distance: int) -> str:
    """No more exact than suits its distance from now."""
    moment = to_datetime(time)
    return f"{moment:%Y-%m-%d}" if distance >= 3 * DAY else f"{moment:%Y-%m-%d %H:%M} UTC"
