"""What `detect` and `replay` print of a run: its events, and those that are still open."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence

from tickwatch import Suspect
from tickwatch.errors import counted
from tickwatch_service.cli.output import WIDTH, print_lines, shown
from tickwatch_service.store.events import Document

MOST_EVENTS = 20


def print_run(
    statuses: Counter[str],
    events: Sequence[Document],
    sentences: Mapping[str, str],
    notes: Sequence[str],
    total: int,
) -> None:
    """`sentences` has each drift's, by its id."""
    tally = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    print(f"{counted(statuses.total(), 'row')} ({tally}): {counted(total, 'event')}")
    # What is still open matters most, so it is never cut off.
    listed = [e for place, e in enumerate(events) if place < MOST_EVENTS or e["state"] == "open"]
    for event in listed:
        print_lines([_heading(event), *_details(event, sentences)])
    if len(events) > len(listed):
        print(f"and {len(events) - len(listed):,} more, all closed")
    if closing := _still_open(events):
        print(textwrap.fill(closing, WIDTH))
    for note in notes:
        print(f"Note: {note}")


def _heading(event: Document) -> str:
    end = f"to {event['ended_at']}" if event["ended_at"] else "and still open"
    what = [event["kind"]]
    if event["kind"] == "anomaly":
        what = [event["severity"], f"peak {event['peak_score']:.1f}"]
    if event["kind"] == "drift":
        what.append(event["severity"])
    if event.get("standing"):  # a service of release 1 has no such field
        what.append("standing")
    if event["close_reason"] == "superseded":
        what.append("closed to make room for a newer one")
    return f"From {event['started_at']} {end}: {', '.join(what)} (event {event['id']})"


def _details(event: Document, sentences: Mapping[str, str]) -> list[str]:
    if event["kind"] == "drift":
        sentence = shown(sentences[event["id"]])
        return [f"  {line}" for line in textwrap.wrap(sentence, WIDTH - 2, break_on_hyphens=False)]
    return [f"  {s['contribution']:4.0%}  {Suspect(**s)}" for s in event["sensors"][:3]]


def _still_open(events: Sequence[Document]) -> str:
    """Only where `alarm` does not tell it: a standing anomaly and a drift are open without one."""
    still_open = [event for event in events if event["state"] == "open"]
    standing = [event["id"] for event in still_open if event.get("standing")]
    drifts = [event["id"] for event in still_open if event["kind"] == "drift"]
    parts = [f"event {id} is standing" for id in standing]
    parts += [f"event {id} is a drift" for id in drifts]
    if not parts:
        return ""
    return (
        f"Still open, but no alarm: {', '.join(parts)}. Look for the cause. If the plant now runs "
        "like this for good, accept it as the new normal in the console, or train on newer history."
    )
