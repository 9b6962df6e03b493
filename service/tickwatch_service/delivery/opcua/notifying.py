"""Putting events into subscriptions.

asyncua's own way tells every client of everything, keeps no branches for a refresh, and takes
OfType to mean one exact type.
"""

from collections.abc import Iterable
from typing import Any

from asyncua import ua
from asyncua.common.events import Event
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemData, WhereClauseEvaluator

from tickwatch_service.delivery.opcua.conditions import NAMESPACE, Notice, marker, node

FOLDER = ua.NodeId(1, NAMESPACE)
_SERVER = ua.NodeId(ua.ObjectIds.Server)
_TYPES = [
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Type"))
    for name in ("BaseEvent", "Condition", "AcknowledgeableCondition", "AlarmCondition")
]


def listeners(subscription: InternalSubscription) -> list[MonitoredItemData]:
    items = subscription.monitored_item_srv._monitored_items.values()
    return [i for i in items if i.where_clause_evaluator and i.mode != ua.MonitoringMode.Disabled]


async def tell(subscription: InternalSubscription, item: MonitoredItemData, notice: Notice) -> None:
    assert item.read_value_id
    if item.read_value_id.NodeId in (_SERVER, FOLDER, node(notice.event["stream"])):
        service = subscription.monitored_item_srv
        event = notice.fields()
        if _Filter(service.logger, service.aspace, item.filter.WhereClause).eval(event):
            await _enqueue(subscription, item, event)


async def refresh(
    subscription: InternalSubscription, item: MonitoredItemData, notices: Iterable[Notice]
) -> None:
    """Its start and its end pass every filter."""
    await _enqueue(subscription, item, marker(ua.ObjectIds.RefreshStartEventType))
    for notice in notices:
        await tell(subscription, item, notice)
    await _enqueue(subscription, item, marker(ua.ObjectIds.RefreshEndEventType))


async def _enqueue(
    subscription: InternalSubscription, item: MonitoredItemData, event: Event
) -> None:
    assert item.monitored_item_id
    fields = ua.EventFieldList(item.client_handle, event.to_event_fields(item.filter.SelectClauses))
    # For events, a queue of 0 or 1 asks for the server's own size.
    size = item.queue_size if item.queue_size > 1 else subscription.max_queue_size
    await subscription.enqueue_event(item.monitored_item_id, fields, size)


class _Filter(WhereClauseEvaluator):
    def _eval_el(self, index: int, event: Any) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return self._eval_op(element.FilterOperands[0], event) in _TYPES
        return super()._eval_el(index, event)

    def _eval_op(self, op: Any, event: Any) -> Any:
        if isinstance(op, ua.SimpleAttributeOperand):
            return event.to_event_fields([op])[0].Value
        return super()._eval_op(op, event)
