"""Taking the alert log to one destination: at least once, and in order for each stream.

Each shard of the log has its own task and its own position, so an alert that keeps failing holds
up only its shard, and only until it is set aside.
"""

import asyncio
import contextlib
import itertools
import logging
import time

from tickwatch_service.delivery.senders import Alert, Failure, Sender, backoff
from tickwatch_service.events.feed import PAGE
from tickwatch_service.service import Service
from tickwatch_service.settings.destinations import Pushed
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.deliveries import LEASE_SECONDS, LeaseLost
from tickwatch_service.store.events import Position
from tickwatch_service.tasks import together

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1
MOST_LONE_FAILURES = 10
"""An alert that fails this often, each time while others got through, is itself the trouble."""
LONGEST_RETRY_AFTER = 3600


class Dispatcher:
    def __init__(self, service: Service, name: str, destination: Pushed, sender: Sender) -> None:
        self._name = name
        self._destination = destination
        self._sender = sender
        self._service = service
        self._deliveries = service.destinations.deliveries(name)
        self._successes = 0
        self._failing = False

    async def run(self) -> None:
        """Deliver whenever no other replica does."""
        try:
            while True:
                with contextlib.suppress(*REDIS_ERRORS, LeaseLost, TimeoutError):
                    if await self._deliveries.hold():
                        await self._deliver()
                await asyncio.sleep(HEARTBEAT_SECONDS)
        finally:
            with contextlib.suppress(*REDIS_ERRORS, TimeoutError):
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    await self._deliveries.hold(0)

    async def _deliver(self) -> None:
        positions = (await self._deliveries.progress()).positions
        async with self._sender.running(self._note):
            shards = [self._follow_shard(shard, at) for shard, at in enumerate(positions)]
            await together(self._keep_lease(), self._resend(), *shards)

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            async with asyncio.timeout(LEASE_SECONDS - 2 * HEARTBEAT_SECONDS):
                if not await self._deliveries.hold():
                    raise LeaseLost

    async def _follow_shard(self, shard: int, at: Position) -> None:
        events = self._service.store.events
        while True:
            await self._service.feed.wait_for_alert(shard, at)
            page = (await events.alerts({shard: at}, PAGE))[shard]
            if await events.trimmed_after(shard, at):
                log.warning("alerts left the log before %s had them; raise keep_alerts", self._name)
                await self._deliveries.missed()
            for at, body in page:
                alert = Alert.of(body)
                if self._destination.wants(alert.event):
                    await self._send_with_retries(shard, at, alert)
                elif at == page[-1][0]:
                    await self._deliveries.passed(shard, at)

    async def _send_with_retries(self, shard: int, at: Position, alert: Alert) -> None:
        lone_failures = 0
        successes = self._successes
        for failures in itertools.count():
            failure = await self._try_sending(alert)
            if failure is None:
                await self._deliveries.sent(shard, at)
                return
            if self._successes > successes:  # others got through since its last attempt
                lone_failures += 1
            successes = self._successes
            too_old = time.time() - at[0] / 1000 > self._destination.give_up_hours * 3600
            give_up = failure.final or too_old or lone_failures >= MOST_LONE_FAILURES
            if give_up and await self._deliveries.set_aside(shard, at, alert.body, failure.reason):
                log.warning("an alert for %s is set aside: %s", self._name, failure.reason)
                if failure.final:  # the destination itself works
                    await self._note("")
                return
            wait = backoff(self._destination.retry_seconds, failures)
            await asyncio.sleep(max(wait, min(failure.wait, LONGEST_RETRY_AFTER)))

    async def _resend(self) -> None:
        while True:
            last = (await self._deliveries.progress()).resend
            entries = await self._deliveries.undelivered(PAGE, last=last) if last else []
            for entry in entries:
                failure = await self._try_sending(Alert.of(entry.alert))
                await self._deliveries.resent(entry, failure.reason if failure else "")
                if not failure or failure.final:
                    await self._note("")
            await asyncio.sleep(0 if entries else HEARTBEAT_SECONDS)

    async def _try_sending(self, alert: Alert) -> Failure | None:
        try:
            await self._sender.send(alert)
        except Failure as failure:
            await self._note(failure.reason)
            return failure
        self._successes = self._successes + 1
        self._failing = False
        return None

    async def _note(self, error: str) -> None:
        if error and not self._failing:
            log.warning("cannot deliver to %s: %s", self._name, error)
        self._failing = bool(error)
        with contextlib.suppress(*REDIS_ERRORS, LeaseLost):  # which the lease will notice
            await self._deliveries.note(error)
