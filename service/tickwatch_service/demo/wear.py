"""The demo's first part: four months of a fan in seconds, with a fault during a drift."""

import textwrap

from tickwatch import AlarmSettings, PlantSettings, times
from tickwatch.settings import Limit
from tickwatch.tables import as_table
from tickwatch_service.client import Client
from tickwatch_service.client.replay import replay
from tickwatch_service.demo import fan
from tickwatch_training import train

STREAM = "fan"
WIDTH = 100


class Wear:
    def __init__(self, seed: int) -> None:
        now = times.now() // fan.INTERVAL * fan.INTERVAL
        history, self._run = fan.simulate(now, seed)
        self._start: int = self._run["timestamp"][0]
        self._bundle = train(
            history,
            plant=PlantSettings(units=fan.UNITS),
            # No readings follow those months, and that is no fault.
            alarms=AlarmSettings(limits={"vibration": Limit(high=fan.VIBRATION_LIMIT)}, silence=0),
        )

    async def play(self, client: Client) -> None:
        await client.call("PUT", f"/v1/models/{STREAM}", self._bundle.to_bytes())
        self._say(self._start, "wear", "the fan's bearing begins to wear, very slowly")
        tears = len(self._run) - fan.TORN_TICKS
        told = await self._send(client, slice(tears), [])
        self._say(self._run["timestamp"][tears], "fault", "the fan's air filter tears")
        await self._send(client, slice(tears, None), told)
        print(flush=True)

    async def _send(self, client: Client, rows: slice, told: list[str]) -> list[str]:
        """Prints the events that these rows open, as they then stand, and gives their ids."""
        ids: dict[str, None] = {}  # once each, and in order
        async for results in replay(client, as_table(self._run[rows]), STREAM, STREAM, speed=0):
            ids |= dict.fromkeys(
                r["event_id"] for r in results if r["event_id"] not in (None, *told)
            )
        for id in ids:
            event = await client.call("GET", f"/v1/events/{id}")
            explanation = await client.call("GET", f"/v1/events/{id}/explanation")
            started_at = times.parse_time(event["started_at"])
            if event["kind"] == "drift":
                self._say(started_at, "DRIFT", f"opened. By now, {explanation['sentence']}")
            else:
                self._say(started_at, "EVENT", f"opened: {explanation['sentence']}")
        return list(ids)

    def _say(self, time: int, what: str, text: str) -> None:
        margin = f"day {(time - self._start) // times.DAY + 1:<7}{what:<8}"
        lines = textwrap.wrap(text, WIDTH - len(margin), break_on_hyphens=False)
        print(margin + f"\n{'':{len(margin)}}".join(lines), flush=True)
