"""Taking an operator's word: a verdict on an event, or a request to retrain."""

from dataclasses import replace
from functools import partial

from tickwatch.detection.interventions import dismiss
from tickwatch.detection.summary import summarise
from tickwatch.errors import quoted
from tickwatch_service.errors import Conflict, Overloaded
from tickwatch_service.events import alerts, episodes
from tickwatch_service.ingest.engine import Engine, existing
from tickwatch_service.names import checked, start_of, stream_of
from tickwatch_service.operations.alarms import acknowledged
from tickwatch_service.operations.retraining import FEWEST_TICKS
from tickwatch_service.operations.streams import require_trained
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, jobs, keys
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import Who
from tickwatch_service.store.jobs import Feedback, Verdict
from tickwatch_service.store.journal import recording
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect, Write
from tickwatch_training.tuning import MOST_CONFIRMED


class Verdicts:
    def __init__(
        self, store: Store, models: Models, engine: Engine, settings: ServeSettings
    ) -> None:
        self._releasing = partial(episodes.releasing, settings=settings)
        self._store = store
        self._models = models
        self._engine = engine

    async def give(self, id: str, verdict: Verdict, who: Who, note: str | None) -> str:
        """Store the verdict, its effect and its job in one write. Gives the job's id."""
        job = ""

        async def apply(stream: Stream | None) -> Write | None:
            nonlocal job
            event = await self._store.events.get(id)
            if event["kind"] != "anomaly":
                raise Conflict(
                    f"event {quoted(id)} is a fault of the data, and closes when that is mended"
                )
            if job := await self._earlier_job(event, verdict):
                return None
            if stream is None or not stream.binding.owns(id):
                raise Conflict(
                    f"the stream of event {quoted(id)} has since been deleted or given other "
                    "sensors, so there is nothing for a verdict to teach"
                )
            await self._check_room(stream)
            job = jobs.new_job_id(stream.id)
            action = who.did(verdict, note, id)
            feedback = Feedback(
                event=id, verdict=verdict, author=action.author, note=note, at=action.at, job=job
            )
            after, event = acknowledged(stream, event, action)
            assert after is not None
            after = after._replace(sequence=self._store.writer.next_sequence())
            act = self._confirm if verdict == "confirmed" else self._dismiss
            after, effects = await act(after, event, feedback)
            return Write(
                stream, after, [*jobs.queueing(feedback), *effects, *recording(stream.id, action)]
            )

        await self._engine.amend(stream_of(id), apply)
        return job

    async def retrain(self, id: str, who: Who, note: str | None) -> str:
        action = who.did("retrain", note)
        asked = jobs.new_request("retrain", id, action.author, note)

        async def apply(stream: Stream | None) -> Write:
            stream = existing(id, stream)
            ticks = summarise(require_trained(stream).state).ticks
            if ticks < FEWEST_TICKS:
                raise Conflict(
                    f"stream {quoted(id)} has had {ticks} ticks; wait until it has {FEWEST_TICKS}"
                )
            await self._check_room(stream)
            after = stream._replace(sequence=self._store.writer.next_sequence())
            return Write(stream, after, [*jobs.queueing(asked), *recording(id, action)])

        await self._engine.amend(checked(id, "stream"), apply)
        return asked.job

    async def _check_room(self, stream: Stream) -> None:
        waiting = await self._store.jobs.waiting()
        if waiting[keys.shard_of(stream.id)] >= jobs.MOST_QUEUED:
            raise Overloaded("too many jobs are waiting; check that a worker is running")

    async def _earlier_job(self, event: Document, verdict: Verdict) -> str:
        """The job of the same verdict given before, unless that came to nothing."""
        if event["verdict"] != verdict:
            return ""
        job = await self._store.jobs.load(event["feedback"]["job"])
        return job.id if job and job.state not in ("rejected", "failed") else ""

    async def _confirm(
        self, stream: Stream, event: Document, feedback: Feedback
    ) -> tuple[Stream, list[Effect]]:
        id = event["id"]
        confirmed = [*(other for other in stream.binding.confirmed if other != id), id]
        reason = "the event is protected: no later tuning may silence it"
        if not await self._store.events.episode(keys.episode(id)):
            reason = "the verdict is noted, but the event's readings have expired"
        elif event["verdict"] == "false_alarm":
            reason += "; roll the stream back to undo what the earlier verdict taught"
        binding = replace(stream.binding, confirmed=confirmed[-MOST_CONFIRMED:])
        return stream._replace(binding=binding), [
            alerts.of_action(event | {"verdict": feedback.verdict}),
            episodes.protecting(id),
            *map(self._releasing, confirmed[:-MOST_CONFIRMED]),
            *jobs.finishing(feedback.job, "done", reason),
        ]

    async def _dismiss(
        self, stream: Stream, event: Document, feedback: Feedback
    ) -> tuple[Stream, list[Effect]]:
        id = event["id"]
        confirmed = [other for other in stream.binding.confirmed if other != id]
        stream = stream._replace(binding=replace(stream.binding, confirmed=confirmed))
        if event["state"] == "closed":
            return stream, [
                alerts.of_action(event | {"verdict": feedback.verdict}),
                self._releasing(id),
            ]
        loaded = await self._models.load(stream.binding)
        last_time = summarise(stream.state).last_time
        closing = alerts.of_closing(
            event | {"verdict": "false_alarm"}, last_time or 0, "false_alarm"
        )
        stream = stream._replace(state=dismiss(stream.state, loaded.pipeline, start_of(id)))
        return stream, [closing, self._releasing(id), loaded.recorder.keeping_latest(id)]
