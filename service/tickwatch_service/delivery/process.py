"""The process that delivers, so that no destination takes time from scoring."""

import asyncio
import importlib.util
import logging
from collections.abc import Coroutine
from typing import Any, Protocol

from tickwatch import InputError
from tickwatch_service.delivery.alertmanager import AlertmanagerSender
from tickwatch_service.delivery.dispatcher import Dispatcher
from tickwatch_service.delivery.senders import Sender
from tickwatch_service.delivery.webhook import WebhookSender
from tickwatch_service.service import Service
from tickwatch_service.settings import destinations as settings
from tickwatch_service.tasks import together

log = logging.getLogger(__name__)

_LIBRARIES = {"mqtt": "aiomqtt", "opcua": "asyncua"}


class Runner(Protocol):
    """What serves one destination: a `Dispatcher`, or an OPC UA server."""

    def run(self) -> Coroutine[Any, Any, None]: ...


async def deliver(service: Service) -> None:
    await service.destinations.begin()
    await together(*map(_kept_running, runners(service)))


async def _kept_running(runner: Runner) -> None:
    """So that not even a bug in one destination stops the others."""
    while True:
        try:
            await runner.run()
        except Exception:
            log.exception("a destination failed, and is started again")
        await asyncio.sleep(5)


def runners(service: Service) -> list[Runner]:
    """Refuses a destination that could not work, with nothing started."""
    found = []
    for name, destination in service.settings.destinations.items():
        try:
            found.append(_runner(service, name, destination))
        except InputError as error:
            raise InputError(f"destination {name}: {error}") from None
    return found


def _runner(service: Service, name: str, destination: settings.Destination) -> Runner:
    library = _LIBRARIES.get(destination.type)
    if library and not importlib.util.find_spec(library):
        raise InputError(f"install Tickwatch with its extra '{destination.type}'")
    sender: Sender
    match destination:
        case settings.Webhook():
            sender = WebhookSender(destination)
        case settings.Alertmanager():
            sender = AlertmanagerSender(destination, service.store.events)
        case settings.Mqtt():
            from tickwatch_service.delivery.mqtt import MqttSender

            sender = MqttSender(name, destination, service.overview)
        case settings.OpcUa():
            from tickwatch_service.delivery.opcua.server import OpcUaServer

            return OpcUaServer(service, name, destination)
    return Dispatcher(service, name, destination, sender)
