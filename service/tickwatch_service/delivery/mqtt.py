"""MQTT: alerts at QoS 1, a retained state for each stream, and a last will."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import aiomqtt
import orjson

from tickwatch import InputError
from tickwatch.times import format_time
from tickwatch_service.delivery.senders import Alert, Failure, Note, backoff
from tickwatch_service.delivery.watch import Watch
from tickwatch_service.operations.overview import Overview, StreamSummary
from tickwatch_service.settings.destinations import Mqtt, revealed
from tickwatch_service.tasks import background, together

KEEPALIVE_SECONDS = 20
IN_FLIGHT = 20

logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # what it would log, it also raises


class MqttSender:
    def __init__(self, name: str, destination: Mqtt, overview: Overview) -> None:
        parts, self._host, self._port = destination.address()
        if parts.username is not None:
            raise InputError("give its username and password as settings, not in its url")
        if parts.scheme == "mqtt" and (destination.ca_cert or destination.client_cert):
            raise InputError("it has a certificate and no TLS; start its url with mqtts://")
        self._tls = destination.tls() if parts.scheme == "mqtts" else None
        self._password = revealed(destination.password) if destination.password else None
        self._id = destination.client_id or f"tickwatch-{name}"
        self._topic = destination.topic.rstrip("/")
        self._destination = destination
        self._watch = Watch(overview, destination.covers, destination.state_seconds)
        self._client: aiomqtt.Client | None = None
        self._connected = asyncio.Event()
        self._last_error = "it is not connected yet"

    @contextlib.asynccontextmanager
    async def running(self, note: Note) -> AsyncIterator[None]:
        async with background(self._stay_connected(note)):
            try:
                yield
            finally:
                # A broker drops the will of a client that leaves in good order.
                with contextlib.suppress(aiomqtt.MqttError):
                    if self._client:
                        await self._client.publish(
                            f"{self._topic}/status", "offline", qos=1, retain=True, timeout=1
                        )

    async def send(self, alert: Alert) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._destination.timeout_seconds):
                await self._connected.wait()
        if self._client is None:
            raise Failure(self._last_error)
        stream = alert.event["stream"]
        try:
            await self._client.publish(f"{self._topic}/{stream}/events", alert.body, qos=1)
        except aiomqtt.MqttError as error:
            raise Failure(f"the broker did not take an alert ({error})") from None
        self._watch.touch(stream)

    async def _stay_connected(self, note: Note) -> None:
        failures = 0
        while True:
            try:
                async with self._new_client() as client:
                    await client.publish(f"{self._topic}/status", "online", qos=1, retain=True)
                    self._client = client
                    failures = 0
                    self._connected.set()
                    await note("")
                    await together(self._keep_states(client), _until_cut_off(client))
            except aiomqtt.MqttError as error:
                self._last_error = f"the broker cannot be used ({error})"
            finally:
                self._client = None
                self._connected.clear()
            await note(self._last_error)
            await asyncio.sleep(backoff(self._destination.retry_seconds, failures))
            failures += 1

    def _new_client(self) -> aiomqtt.Client:
        """Its id is the same on each replica, so the broker ends the last holder's connection,
        with its will, before this one says that it is online."""
        return aiomqtt.Client(
            self._host,
            self._port,
            identifier=self._id,
            username=self._destination.username,
            password=self._password,
            tls_context=self._tls,
            will=aiomqtt.Will(f"{self._topic}/status", "offline", qos=1, retain=True),
            keepalive=KEEPALIVE_SECONDS,
            timeout=self._destination.timeout_seconds,
        )

    async def _keep_states(self, client: aiomqtt.Client) -> None:
        async for changes in self._watch.changes():
            states = [(f"{self._topic}/{id}/state", _state(now)) for id, now in changes.items()]
            for first in range(0, len(states), IN_FLIGHT):
                some = states[first : first + IN_FLIGHT]
                await asyncio.gather(
                    *(client.publish(topic, state, qos=1, retain=True) for topic, state in some)
                )


async def _until_cut_off(client: aiomqtt.Client) -> None:
    async for _ in client.messages:  # there are none, and it raises once the connection has gone
        pass


def _state(summary: StreamSummary | None) -> bytes:
    """An empty one removes the retained message."""
    if summary is None:
        return b""
    return orjson.dumps(
        {
            "stream": summary.id,
            "status": summary.status,
            "last_tick_at": None if summary.last_time is None else format_time(summary.last_time),
            "score": summary.score,
            "threshold": summary.threshold,
            "alarm": summary.alarm,
            "alarm_state": summary.alarm_state,
            "suspects": summary.suspects,
            "standing": summary.standing,
            "drifts": summary.drifts,
            "unacknowledged": summary.unacknowledged,
            "open_events": [event["id"] for event in summary.events],
        }
    )
