"""Taking the alert log to one destination: at least once, and in order for each stream.

Each shard of the log has its own lane and its own position, so an alert that keeps failing holds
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
from tickwatch_service.store.connection import AWAY
from tickwatch_service.store.deliveries import LEASE_SECONDS, Superseded
from tickwatch_service.store.events import Position
from tickwatch_service.tasks import together

log = logging.getLogger(__name__)

BEAT_SECONDS = 1
STRIKES = 10
"""An alert that fails this often, each time while others got through, is itself the trouble."""
LONGEST_ASKED = 3600


class Courier:
    def __init__(self, service: Service, name: str, destination: Pushed, sender: Sender) -> None:
        self._name, self._destination, self._sender = name, destination, sender
        self._service, self._ledger = service, service.destinations.ledger(name)
        self._successes, self._failing = 0, False

    async def run(self) -> None:
        """Deliver whenever no other replica does."""
        try:
            while True:
                with contextlib.suppress(*AWAY, Superseded, TimeoutError):
                    if await self._ledger.hold():
                        await self._deliver()
                await asyncio.sleep(BEAT_SECONDS)
        finally:
            with contextlib.suppress(*AWAY, TimeoutError):
                async with asyncio.timeout(BEAT_SECONDS):
                    await self._ledger.hold(0)

    async def _deliver(self) -> None:
        positions = (await self._ledger.progress()).positions
        async with self._sender.running(self._note):
            lanes = itertools.starmap(self._lane, enumerate(positions))
            await together(self._keep_lease(), self._resend(), *lanes)

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(BEAT_SECONDS)
            async with asyncio.timeout(LEASE_SECONDS - 2 * BEAT_SECONDS):
                if not await self._ledger.hold():
                    raise Superseded

    async def _lane(self, shard: int, at: Position) -> None:
        events = self._service.store.events
        while True:
            await self._service.feed.beyond(shard, at)
            page = (await events.alerts({shard: at}, PAGE))[shard]
            if await events.trimmed_after(shard, at):
                log.warning("alerts left the log before %s had them; raise keep_alerts", self._name)
                await self._ledger.missed()
            for at, body in page:
                if self._destination.wants((alert := Alert.of(body)).event):
                    await self._insist(shard, at, alert)
                elif at == page[-1][0]:
                    await self._ledger.passed(shard, at)

    async def _insist(self, shard: int, at: Position, alert: Alert) -> None:
        strikes, successes = 0, self._successes
        for failures in itertools.count():
            if (failure := await self._try(alert)) is None:
                return await self._ledger.sent(shard, at)
            strikes, successes = strikes + (self._successes > successes), self._successes
            too_old = time.time() - at[0] / 1000 > self._destination.give_up_hours * 3600
            hopeless = failure.final or too_old or strikes >= STRIKES
            if hopeless and await self._ledger.set_aside(shard, at, alert.body, failure.reason):
                log.warning("an alert for %s is set aside: %s", self._name, failure.reason)
                return await self._note("") if failure.final else None
            wait = backoff(self._destination.retry_seconds, failures)
            await asyncio.sleep(max(wait, min(failure.wait, LONGEST_ASKED)))
        return None

    async def _resend(self) -> None:
        while True:
            last = (await self._ledger.progress()).resend
            entries = await self._ledger.undelivered(PAGE, last=last) if last else []
            for entry in entries:
                failure = await self._try(Alert.of(entry.alert))
                await self._ledger.resent(entry, failure.reason if failure else "")
                if not failure or failure.final:
                    await self._note("")
            await asyncio.sleep(0 if entries else BEAT_SECONDS)

    async def _try(self, alert: Alert) -> Failure | None:
        try:
            await self._sender.send(alert)
        except Failure as failure:
            await self._note(failure.reason)
            return failure
        self._successes, self._failing = self._successes + 1, False
        return None

    async def _note(self, error: str) -> None:
        if error and not self._failing:
            log.warning("cannot deliver to %s: %s", self._name, error)
        self._failing = bool(error)
        with contextlib.suppress(*AWAY, Superseded):  # which the lease will notice
            await self._ledger.note(error)
