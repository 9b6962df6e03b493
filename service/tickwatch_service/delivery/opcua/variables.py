"""Each stream as an object with variables, in the folder `Objects/Tickwatch`."""

from asyncua import Server, ua

from tickwatch import times
from tickwatch_service.delivery.opcua.conditions import NAMESPACE, node
from tickwatch_service.delivery.opcua.notifying import FOLDER
from tickwatch_service.operations.overview import StreamSummary

_VARIABLES = {
    "Score": ua.Variant(0.0, ua.VariantType.Double),
    "Threshold": ua.Variant(0.0, ua.VariantType.Double),
    "Alarm": ua.Variant(Value=False, VariantType=ua.VariantType.Boolean),
    "AlarmState": ua.Variant("", ua.VariantType.String),
    "Status": ua.Variant("", ua.VariantType.String),
    "Suspects": ua.Variant([], ua.VariantType.String, is_array=True),
    "Standing": ua.Variant(0, ua.VariantType.UInt32),
    "Drifts": ua.Variant(0, ua.VariantType.UInt32),
}
_NO_SCORE = {
    "silent": ua.StatusCodes.BadNoCommunication,
    "unknown": ua.StatusCodes.BadNoCommunication,
    "insufficient_data": ua.StatusCodes.BadSensorFailure,
}


class Variables:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._streams: set[str] = set()

    async def start(self) -> None:
        name = ua.QualifiedName("Tickwatch", NAMESPACE)
        folder = await self._server.nodes.objects.add_folder(FOLDER, name)
        await folder.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
        await self._server.nodes.server.add_reference(folder, ua.ObjectIds.HasNotifier)

    async def show(self, id: str, summary: StreamSummary | None) -> None:
        if summary is None:
            await self._remove(id)
            return
        if id not in self._streams:
            await self._add(id)
        at = None if summary.last_time is None else times.to_datetime(summary.last_time)
        # Unknown is not healthy: what comes of scoring is good only while there is a score.
        score_quality = _NO_SCORE.get(summary.status, ua.StatusCodes.BadWaitingForInitialData)
        alarm_quality = ua.StatusCodes.UncertainLastUsableValue
        if summary.status == "scored":
            score_quality = ua.StatusCodes.Good
            alarm_quality = ua.StatusCodes.Good
        for name, value, quality in (
            ("Score", summary.score or 0.0, score_quality),
            ("Threshold", summary.threshold or 0.0, score_quality),
            ("Alarm", summary.alarm, alarm_quality),
            ("Suspects", summary.suspects, alarm_quality),
            ("Standing", summary.standing, alarm_quality),
            ("Drifts", summary.drifts, alarm_quality),
            ("AlarmState", summary.alarm_state, ua.StatusCodes.Good),
            ("Status", summary.status, ua.StatusCodes.Good),
        ):
            variant = ua.Variant(value, _VARIABLES[name].VariantType)
            await self._server.write_attribute_value(
                node(id, name), ua.DataValue(variant, ua.StatusCode(quality), SourceTimestamp=at)
            )

    async def _add(self, id: str) -> None:
        folder = self._server.get_node(FOLDER)
        stream = await folder.add_object(node(id), ua.QualifiedName(id, NAMESPACE))
        await stream.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
        for name, empty in _VARIABLES.items():
            await stream.add_variable(node(id, name), ua.QualifiedName(name, NAMESPACE), empty)
        self._streams.add(id)

    async def _remove(self, id: str) -> None:
        if id in self._streams:
            self._streams.remove(id)
            await self._server.delete_nodes([self._server.get_node(node(id))], recursive=True)
