"""The server itself. Each replica runs one, and a client that reconnects asks for a refresh."""

import asyncio
import contextlib
import logging
import socket
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import Server, ua

from tickwatch import InputError, times
from tickwatch_service.access import Keyring, read_keys
from tickwatch_service.delivery.opcua import notifying
from tickwatch_service.delivery.opcua.conditions import Conditions
from tickwatch_service.delivery.opcua.identity import read_identity
from tickwatch_service.delivery.opcua.sessions import GuardedServer, Session
from tickwatch_service.delivery.opcua.variables import Variables
from tickwatch_service.delivery.senders import Alert
from tickwatch_service.delivery.watch import Watch
from tickwatch_service.errors import NotFound, Unavailable
from tickwatch_service.service import Service
from tickwatch_service.settings import is_loopback
from tickwatch_service.settings.destinations import OpcUa
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.deliveries import LeaseLost
from tickwatch_service.store.events import Document, Position
from tickwatch_service.store.handling import Who
from tickwatch_service.tasks import background, together

log = logging.getLogger(__name__)
logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs each refusal as an error

URI = "urn:tickwatch:streams"
RETRY_SECONDS = 5
LONGEST_NOTE = 2000
_STARTING = "it is starting"
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_ACKNOWLEDGE = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
_REFRESH = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh)
_REFRESH_ITEM = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh2)
_ARGUMENT_TYPES: dict[ua.NodeId, list[type]] = {
    _ACKNOWLEDGE: [bytes, ua.LocalizedText],
    _REFRESH: [int],
    _REFRESH_ITEM: [int, int],
}


class OpcUaServer:
    def __init__(self, service: Service, name: str, destination: OpcUa) -> None:
        self._service = service
        self._name = name
        self._destination = destination
        self._parts, host, port = destination.address()
        self._address = (host, port)
        keys = service.settings.keys_path
        self._identity = read_identity(destination.cert, destination.key)
        exposed = not is_loopback(host)
        if exposed and not read_keys(keys):
            raise InputError(
                f"with no keys in {keys} it listens on loopback only; "
                "make one with tickwatch keys create"
            )
        self._keyring = Keyring(keys, required=exposed)
        self._deliveries = service.destinations.deliveries(name)
        self._watch = Watch(service.overview, destination.covers, destination.state_seconds)
        self._conditions = Conditions()
        self._error = _STARTING
        self._in_the_clear = exposed and not self._identity

    async def run(self) -> None:
        if self._in_the_clear:
            log.warning("keys cross the network in the clear; give %s a cert and key", self._name)
        async with background(self._heartbeat()):
            while True:
                try:
                    await self._serve()
                except OSError as error:
                    self._error = f"it cannot listen on port {self._address[1]} ({error.strerror})"
                    log.warning("destination %s: %s", self._name, self._error)
                except REDIS_ERRORS:
                    self._error = "it is waiting for Redis"
                await asyncio.sleep(RETRY_SECONDS)

    async def _heartbeat(self) -> None:
        """The lease keeps nobody out here. It only shows that a server is running."""
        noted = None
        while True:
            with contextlib.suppress(*REDIS_ERRORS, LeaseLost):
                held = await self._deliveries.hold()
                error = self._error
                if held and error != noted:
                    await self._deliveries.note("" if error == _STARTING else error)
                    noted = error
            await asyncio.sleep(1)

    async def _serve(self) -> None:
        self._inner = GuardedServer(self._keyring, self._call, encrypted=bool(self._identity))
        server = await self._configured(Server(self._inner))
        events = self._service.store.events
        variables = Variables(server)
        await variables.start()
        heads = await events.heads()
        for state in ("unacknowledged", "open"):
            for event in reversed(await events.every(state)):
                await self._take(event, times.parse_time(event["ended_at"] or event["started_at"]))
        async with server:
            self._error = ""
            await together(self._follow(heads), self._show(variables), self._end_revoked())

    async def _configured(self, server: Server) -> Server:
        server.name = "Tickwatch"
        server.manufacturer_name = "Tickwatch"
        server.product_uri = "urn:tickwatch"
        server.application_type = ua.ApplicationType.Server
        await server.init()
        await server.set_build_info(
            product_uri=server.product_uri,
            manufacturer_name=server.manufacturer_name,
            product_name=server.name,
            software_version=version("tickwatch"),
            build_number="",
            build_date=datetime.now(UTC),
        )
        server.set_endpoint(self._parts.geturl())
        server.socket_address = self._address
        server.set_security_policy(
            _ENCRYPTED if self._identity else [ua.SecurityPolicyType.NoSecurity]
        )
        server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
        uri = f"urn:{socket.gethostname()}:tickwatch"
        if self._identity:
            self._inner.certificate = self._identity.certificate
            self._inner.private_key = self._identity.private_key
            uri = self._identity.uri
        await server.set_application_uri(uri)
        await server.register_namespace(URI)
        return server

    async def _follow(self, heads: list[Position]) -> None:
        async with contextlib.aclosing(self._service.feed.follow(heads)) as alerts:
            async for _, body in alerts:
                alert = Alert.of(body)
                await self._take(alert.event, times.parse_time(alert.content["time"]))
                if self._destination.covers(alert.event["stream"]):
                    self._watch.touch(alert.event["stream"])

    async def _take(self, event: Document, at: int) -> None:
        notices = self._conditions.take(event, at) if self._destination.wants(event) else []
        for key, service in self._inner.subscriptions_by_key:
            if key.covers(event["stream"]) and self._keyring.still_holds(key):
                for subscription in list(service.subscriptions.values()):
                    for item in notifying.listeners(subscription):
                        for notice in notices:
                            await notifying.tell(subscription, item, notice)

    async def _show(self, variables: Variables) -> None:
        async for changes in self._watch.changes():
            for id, summary in changes.items():
                await variables.show(id, summary)
                await asyncio.sleep(0)  # asyncua does not, and other destinations share the loop

    async def _end_revoked(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            await self._inner.end_revoked()

    async def _call(self, session: Session, request: ua.CallMethodRequest) -> int:
        if (types := _ARGUMENT_TYPES.get(request.MethodId)) is None:
            return ua.StatusCodes.BadMethodInvalid
        given: list[Any] = [argument.Value for argument in request.InputArguments]
        if len(given) < len(types):
            return ua.StatusCodes.BadArgumentsMissing
        if len(given) > len(types):
            return ua.StatusCodes.BadTooManyArguments
        if request.MethodId == _ACKNOWLEDGE and given[1] is None:
            given[1] = ua.LocalizedText()
        if not all(map(isinstance, given, types)):
            return ua.StatusCodes.BadInvalidArgument
        if request.MethodId == _ACKNOWLEDGE:
            notice, comment = given
            return await self._acknowledge(session, request.ObjectId, notice, comment)
        return await self._refresh(session, *given)

    async def _acknowledge(
        self, session: Session, condition: ua.NodeId, notice: bytes, comment: ua.LocalizedText
    ) -> int:
        key = session.user.key
        if "operate" not in key.may or not self._keyring.still_holds(key):
            return ua.StatusCodes.BadUserAccessDenied
        if not session.sees(condition) or not isinstance(condition.Identifier, str):
            return ua.StatusCodes.BadNodeIdInvalid
        if (event := self._conditions.find(condition, notice)) is None:
            return ua.StatusCodes.BadEventIdUnknown
        who = Who(session.user.name, key.name)
        note = (comment.Text or "")[:LONGEST_NOTE] or None
        try:
            needed = await self._service.alarms.acknowledge(event["id"], who, note)
        except NotFound:  # it has been crowded out of the store, so nothing awaits anyone
            await self._take(event | {"alarm_state": "normal", "state": "closed"}, times.now())
            return ua.StatusCodes.Good
        except (*REDIS_ERRORS, Unavailable):
            return ua.StatusCodes.BadResourceUnavailable
        return ua.StatusCodes.Good if needed else ua.StatusCodes.BadConditionBranchAlreadyAcked

    async def _refresh(self, session: Session, id: int, only: int | None = None) -> int:
        if (subscription := session.subscription_service.subscriptions.get(id)) is None:
            return ua.StatusCodes.BadSubscriptionIdInvalid
        if subscription.session_id != session.session_id:
            return ua.StatusCodes.BadUserAccessDenied
        items = [
            i for i in notifying.listeners(subscription) if only in (None, i.monitored_item_id)
        ]
        if only is not None and not items:
            return ua.StatusCodes.BadMonitoredItemIdInvalid
        covers = session.user.key.covers
        notices = [n for n in self._conditions.retained() if covers(n.event["stream"])]
        for item in items:
            await notifying.refresh(subscription, item, notices)
        return ua.StatusCodes.Good
