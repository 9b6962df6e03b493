"""An event in one line, for systems that show text."""

from tickwatch.events import Suspect
from tickwatch_service.store.events import Document

MOST_NAMED = 3


def headline(event: Document) -> str:
    stream = event["stream"]
    if event["kind"] == "anomaly":
        return _of_anomaly(event)
    if event["kind"] == "drift":
        return f"Drift on {stream}: {_of_drift(event['drift'])}"
    if event["kind"] == "silent":
        return f"No readings from {stream}"
    names = ", ".join(suspect["name"] for suspect in event["sensors"][:MOST_NAMED])
    return f"{event['kind'].capitalize()} on {stream}: {names}"


def _of_anomaly(event: Document) -> str:
    suspects = "; ".join(str(Suspect(**each)) for each in event["sensors"][:MOST_NAMED])
    if not event["standing"]:
        return f"Anomaly on {event['stream']}: {suspects}"
    line = f"Standing anomaly on {event['stream']}: {suspects}"
    is_asked = event["state"] == "open" and event["verdict"] is None
    return f"{line}. Is this the new normal?" if is_asked else line


def _of_drift(drift: Document) -> str:
    """It tells of one sensor: the one that is nearest to its limit in time, or else the first."""
    trends = drift["trends"]
    approaching = [trend for trend in trends if trend["approach"]]
    trend = min(approaching, key=lambda each: each["approach"]["earliest"], default=trends[0])
    direction = "up" if trend["change"] >= 0 else "down"
    line = (
        f"{trend['name']} is {direction} {_rounded(abs(trend['change']))} "
        f"since {_to_the_minute(trend['since'])}, moving {trend['per_day']:+g} a day"
    )
    if trend["scatter"] >= 2:
        line += f", and scatters {trend['scatter']:g} times as widely"
    if trend["approach"]:
        line += f"; {_of_approach(trend['approach'])}"
    if others := len(trends) - 1:
        line += f" (with {others} more {'sensor' if others == 1 else 'sensors'})"
    return line


def _of_approach(approach: Document) -> str:
    limit = f"its limit of {approach['limit']:.12g}"
    if approach["reached"]:
        return f"it has reached {limit}"
    earliest = _to_the_minute(approach["earliest"])
    if approach["likely"] is None:
        return f"it may reach {limit}, from {earliest} at the earliest"
    return (
        f"it will reach {limit} about {_to_the_minute(approach['likely'])}, "
        f"or {earliest} at the earliest"
    )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _to_the_minute(time: str) -> str:
    return f"{time[:10]} {time[11:16]} UTC"
