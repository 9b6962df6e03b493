"""Events as the alarm conditions of OPC UA, part 9.

A stream has one condition for each kind of event. It shows the newest that is open, or else the
newest, so it is active for as long as any is open. Each other event that is open, or still awaits
acknowledgement, is a branch of that condition.
"""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.events import Event

from tickwatch import times
from tickwatch_service.events.alerts import AWAITING
from tickwatch_service.events.headlines import headline
from tickwatch_service.store.events import Document

NAMESPACE = 2
MOST_BRANCHES = 20
"""Of events that have closed. An open one always has its branch."""
_OF_EVENT = 10
"""So many bytes of an EventId tell the event. The rest tell its state."""
_SEVERITIES = {"low": 300, "medium": 600, "high": 900}


def node(*path: str) -> ua.NodeId:
    return ua.NodeId("/".join(path), NAMESPACE)


class Notice(NamedTuple):
    """The state of a condition, or of one of its branches."""

    event: Document
    is_branch: bool
    retain: bool
    at: int

    @property
    def id(self) -> bytes:
        return _hashed(self.event["id"])[:_OF_EVENT] + _hashed(repr(self))[:6]

    def says_the_same(self, other: "Notice") -> bool:
        """Whatever their times."""
        return self._replace(at=other.at) == other

    def fields(self) -> Event:
        event = self.event
        stream = self.event["stream"]
        acknowledged = event["acknowledged"] or {}
        purpose = "Process" if event["kind"] == "anomaly" else "Maintenance"
        shelf = "TimedShelved" if event["suppressed"] == "shelved" else "Unshelved"
        return _event(
            ua.ObjectIds.AlarmConditionType,
            EventId=self.id,
            NodeId=node(stream, event["kind"]),  # the ConditionId
            BranchId=node(event["id"]) if self.is_branch else ua.NodeId(),
            SourceNode=node(stream),
            SourceName=stream,
            InputNode=node(stream, "Score"),
            ConditionName=event["kind"],
            ConditionClassId=ua.NodeId(getattr(ua.ObjectIds, f"{purpose}ConditionClassType")),
            ConditionClassName=ua.LocalizedText(purpose),
            Time=times.to_datetime(self.at),
            Message=ua.LocalizedText(headline(event)),
            Severity=ua.Variant(_SEVERITIES[event["severity"]], ua.VariantType.UInt16),
            Retain=self.retain,
            Quality=ua.StatusCode(),
            Comment=ua.LocalizedText(acknowledged.get("note")),
            ClientUserId=acknowledged.get("author"),
            SuppressedOrShelved=bool(event["suppressed"]),
            **_two_states("EnabledState", "Enabled", "Disabled", value=True),
            **_two_states("ActiveState", "Active", "Inactive", value=event["state"] == "open"),
            **_two_states("AckedState", "Acknowledged", "Unacknowledged", value=bool(acknowledged)),
            **_two_states(
                "OutOfServiceState",
                "Out of Service",
                "In Service",
                value=event["suppressed"] == "out_of_service",
            ),
            **{"ShelvingState/CurrentState": ua.LocalizedText(shelf)},
        )


class Conditions:
    def __init__(self) -> None:
        self._retained: dict[ua.NodeId, dict[str, Notice]] = {}

    def take(self, event: Document, at: int) -> list[Notice]:
        """What clients must be told, now that the event has changed."""
        condition = node(event["stream"], event["kind"])
        before = self._retained.pop(condition, {})
        if event["id"] not in before and not _is_of_interest(event):
            if before:
                self._retained[condition] = before
            return []
        events = {id: notice.event for id, notice in before.items()} | {event["id"]: event}
        *others, main = sorted(events, key=lambda id: (events[id]["state"] == "open", id))
        still_open = [id for id in others if events[id]["state"] == "open"]
        returned = [id for id in others if id not in still_open and _is_of_interest(events[id])]
        branches = returned[-MOST_BRANCHES:] + still_open
        after = [
            Notice(events[id], is_branch=True, retain=id in branches, at=at)
            for id in others
            if id in branches or (id in before and before[id].is_branch)
        ]
        if main in before and before[main].is_branch:  # a client keeps a branch until it is ended
            after.append(Notice(events[main], is_branch=True, retain=False, at=at))
        retain = bool(branches) or _is_of_interest(events[main])
        after.append(Notice(events[main], is_branch=False, retain=retain, at=at))

        changed = []
        for notice in after:
            previous = before.get(notice.event["id"])
            if previous is None or not notice.says_the_same(previous):
                changed.append(notice)
        now = before | {notice.event["id"]: notice for notice in changed}
        if retain:
            self._retained[condition] = {id: now[id] for id in [*branches, main]}
        return changed

    def retained(self) -> Iterator[Notice]:
        for notices in list(self._retained.values()):
            yield from notices.values()

    def find(self, condition: ua.NodeId, notice_id: bytes) -> Document | None:
        """Any EventId that the event has had will do, since it changes with each suspect."""
        for id, notice in self._retained.get(condition, {}).items():
            if _hashed(id)[:_OF_EVENT] == notice_id[:_OF_EVENT]:
                return notice.event
        return None


def marker(kind: int) -> Event:
    """The start or the end of a refresh."""
    now = datetime.now(UTC)
    return _event(
        kind,
        EventId=_hashed(f"{kind} {now}")[:16],
        SourceNode=ua.NodeId(ua.ObjectIds.Server),
        SourceName="Server",
        Time=now,
        Message=ua.LocalizedText(ua.ObjectIdNames[kind].removesuffix("EventType")),
        Severity=ua.Variant(1, ua.VariantType.UInt16),
    )


def _is_of_interest(event: Document) -> bool:
    return event["state"] == "open" or event["alarm_state"] in AWAITING


def _two_states(name: str, true: str, false: str, *, value: bool) -> dict[str, Any]:
    return {name: ua.LocalizedText(true if value else false), f"{name}/Id": value}


def _event(kind: int, **fields: Any) -> Event:
    fields |= {"EventType": ua.NodeId(kind), "ReceiveTime": datetime.now(UTC)}
    return Event.from_field_dict(
        {name: v if isinstance(v, ua.Variant) else ua.Variant(v) for name, v in fields.items()}
    )


def _hashed(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()
