"""The rules of access of HTTP, for OPC UA. A client gives an API key as its password."""

import secrets
from collections import ChainMap
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.subscription_service import SubscriptionService

from tickwatch_service.access import ANYONE, Key, Keyring
from tickwatch_service.delivery.opcua.conditions import NAMESPACE
from tickwatch_service.errors import Refusal

_NOWHERE = ua.NodeId(0, NAMESPACE)
_IDS_OF_A_KEY = 1 << 20


@dataclass
class Caller(User):
    key: Key = ANYONE


Method: TypeAlias = Callable[["Session", ua.CallMethodRequest], Awaitable[int]]


class GuardedServer(InternalServer):
    """Each key has subscriptions of its own: asyncua would let any session use any of them."""

    def __init__(self, keyring: Keyring, method: Method, *, encrypted: bool) -> None:
        super().__init__(user_manager=_Users(keyring))
        self.keyring = keyring
        self.encrypted = encrypted
        self.method = method
        self.subscriptions_by_key: list[tuple[Key, SubscriptionService]] = []
        self._every = ChainMap(self.subscription_service.subscriptions)
        self.subscription_service.subscriptions = self._every

    def create_session(self, name: str, *arguments: Any, **options: Any) -> InternalSession:
        return Session(self, self.aspace, self.subscription_service, name, external=True)

    def subscriptions_of(self, key: Key) -> SubscriptionService:
        for known, service in self.subscriptions_by_key:
            if known == key:
                return service
        service = SubscriptionService(self.aspace, self)
        service._sub_id_counter = len(self._every.maps) * _IDS_OF_A_KEY
        self._every.maps.append(service.subscriptions)
        self.subscriptions_by_key.append((key, service))
        return service

    async def end_revoked(self) -> None:
        for session in list(self._external_sessions.values()):
            if isinstance(session.user, Caller) and not self.keyring.still_holds(session.user.key):
                await session.close_session()


class _Users:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring

    def get_user(
        self, _: object, username: str | None, password: str | None, certificate: object
    ) -> Caller | None:
        try:
            key = self._keyring.identify(password.encode() if password else None)
            key.check("read")
        except Refusal:
            return None
        return Caller(UserRole.User, (username or "")[:200] or None, key)


class Session(InternalSession):
    """To a key with a prefix, the nodes of other streams do not exist."""

    iserver: GuardedServer
    user: Caller

    def __init__(self, server: GuardedServer, *arguments: Any, external: bool) -> None:
        super().__init__(server, *arguments)
        # asyncua counts its tokens up, and one is all that it takes to join a session.
        self.auth_token = ua.NodeId(secrets.token_bytes(32))
        self.external = external
        server.register_external_session(self)

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        if self.iserver.encrypted and not peer_certificate:  # a channel meant for discovery alone
            raise ServiceError(ua.StatusCodes.BadSecurityModeInsufficient)
        before = self.user
        result = super().activate_session(params, peer_certificate)
        if isinstance(before, Caller) and before.key != self.user.key:
            self.user = before
            raise ServiceError(ua.StatusCodes.BadIdentityChangeNotSupported)
        self.subscription_service = self.iserver.subscriptions_of(self.user.key)
        return result

    def sees(self, node: ua.NodeId) -> bool:
        is_of_stream = node.NamespaceIndex == NAMESPACE and isinstance(node.Identifier, str)
        return not is_of_stream or self.user.key.covers(str(node.Identifier))

    def _seen(self, node: ua.NodeId) -> ua.NodeId:
        return node if self.sees(node) else _NOWHERE

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        for item in params.NodesToRead:
            item.NodeId = self._seen(item.NodeId)
        return await super().read(params)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        for item in params.NodesToBrowse:
            item.NodeId = self._seen(item.NodeId)
        results = await super().browse(params)
        for result in results:
            result.References = [found for found in result.References if self.sees(found.NodeId)]
        return results

    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        for path in params:
            path.StartingNode = self._seen(path.StartingNode)
        no_match = ua.BrowsePathResult(ua.StatusCode(ua.StatusCodes.BadNoMatch))
        return [
            result if all(self.sees(target.TargetId) for target in result.Targets) else no_match
            for result in await super().translate_browsepaths_to_nodeids(params)
        ]

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        for item in params.ItemsToCreate:
            item.ItemToMonitor.NodeId = self._seen(item.ItemToMonitor.NodeId)
        return await super().create_monitored_items(params)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [ua.StatusCode(ua.StatusCodes.BadNotWritable) for _ in params.NodesToWrite]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [
            ua.CallMethodResult(ua.StatusCode(await self.iserver.method(self, request)))
            for request in params
        ]
