"""Taking an operator's word: a verdict on an event, or a request to retrain."""

from dataclasses import dataclass, field, replace
from functools import partial

from tickwatch.detection.interventions import accept, dismiss
from tickwatch.detection.summary import summarise
from tickwatch.errors import InputError, quoted
from tickwatch.events import OF_THE_PROCESS
from tickwatch_service.errors import Conflict, Overloaded
from tickwatch_service.events import alerts, episodes
from tickwatch_service.ingest.engine import Engine, existing
from tickwatch_service.names import checked, start_of, stream_of
from tickwatch_service.operations import excursions
from tickwatch_service.operations.alarms import acknowledged
from tickwatch_service.operations.retraining import FEWEST_TICKS
from tickwatch_service.operations.streams import require_trained
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, jobs, keys
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import NOBODY, Action, Who
from tickwatch_service.store.jobs import Feedback, Verdict
from tickwatch_service.store.journal import recording
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect, Write
from tickwatch_training.tuning import MOST_CONFIRMED


@dataclass
class _Ruling:
    """One verdict, and the write that it is making."""

    feedback: Feedback
    action: Action
    stream: Stream
    effects: list[Effect] = field(default_factory=list)

    def mark(self, event: Document) -> Document:
        """Give an event this verdict, which also acknowledges it."""
        stream, event = acknowledged(self.stream, event, self.action)
        assert stream is not None
        self.stream = stream
        self.effects.append(jobs.attaching(self.feedback, event["id"]))
        return event | {"verdict": self.feedback.verdict}

    def unshelve(self, id: str) -> None:
        """A new normal will not come back, so all that its shelf could still take is a fault."""
        if shelf := self.stream.handling.shelf_of(id):
            handling = self.stream.handling.without_shelves(lambda each: each == shelf)
            self.stream = self.stream._replace(handling=handling)
            action = NOBODY.did("unshelve", "it was called the new normal", id)
            self.effects += recording(self.stream.id, action)

    def protect(self, ids: list[str]) -> None:
        """These anomalies, and no others."""
        self.stream = self.stream._replace(binding=replace(self.stream.binding, confirmed=ids))


class Verdicts:
    def __init__(
        self, store: Store, models: Models, engine: Engine, settings: ServeSettings
    ) -> None:
        self._releasing = partial(episodes.releasing, settings=settings)
        self._store = store
        self._models = models
        self._engine = engine

    async def give(
        self, id: str, verdict: Verdict, who: Who, note: str | None, *, override: bool = False
    ) -> str:
        """Store the verdict, its effect and its job in one write. Gives the job's id."""
        if override and verdict != "false_alarm":
            raise InputError(
                f'"override" goes with false_alarm alone, since nothing rejects {verdict}; '
                "leave it out"
            )
        act = {"confirmed": self._confirm, "false_alarm": self._dismiss, "new_normal": self._accept}
        job = ""

        async def apply(stream: Stream | None) -> Write | None:
            nonlocal job
            event = await self._store.events.get(id)
            _check_kind(event, verdict)
            if job := await self._earlier_job(event, verdict, override=override):
                return None
            if stream is None or not stream.binding.owns(id):
                raise Conflict(
                    f"the stream of event {quoted(id)} has since been deleted or given other "
                    "sensors, so there is nothing for a verdict to teach"
                )
            job = jobs.new_job_id(stream.id)
            action = who.did("override" if override else verdict, note, id)
            feedback = Feedback(id, verdict, action.author, note, action.at, job, override=override)
            after = stream._replace(sequence=self._store.writer.next_sequence())
            ruling = _Ruling(feedback, action, after, jobs.queueing(feedback))
            await act[verdict](ruling, event)
            counting = jobs.counting(stream.id, "override" if override else verdict)
            return Write(
                stream, ruling.stream, [*ruling.effects, *recording(stream.id, action), counting]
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

    async def _earlier_job(self, event: Document, verdict: Verdict, *, override: bool) -> str:
        """The job of the same verdict given before, unless that came or may come to nothing."""
        if event["verdict"] != verdict:
            return ""
        job = await self._store.jobs.load(event["feedback"]["job"])
        if job is None or job.state in ("rejected", "failed"):
            return ""
        return "" if override and job.is_waiting and not job.feedback.override else job.id

    async def _confirm(self, ruling: _Ruling, event: Document) -> None:
        id = event["id"]
        earlier = event["verdict"]
        ruling.effects.append(alerts.of_action(ruling.mark(event)))
        if event["state"] == "open":
            handling = ruling.stream.handling.with_confirmed(id)
            ruling.stream = ruling.stream._replace(handling=handling)

        if event["kind"] == "drift":
            reason = "the drift is noted as a fault, so retraining leaves its ticks out"
        else:
            reason = await self._protect(ruling, id)
        if earlier == "false_alarm":
            reason += "; roll the stream back to undo what the earlier verdict taught"
        elif earlier == "new_normal":
            reason += "; the stream keeps its new normal until it gets a model trained afresh"
        ruling.effects += jobs.finishing(ruling.feedback.job, "done", reason)

    async def _protect(self, ruling: _Ruling, id: str) -> str:
        """Say what came of it."""
        confirmed = [*(other for other in ruling.stream.binding.confirmed if other != id), id]
        ruling.protect(confirmed[-MOST_CONFIRMED:])
        ruling.effects.append(episodes.protecting(id))
        for oldest in confirmed[:-MOST_CONFIRMED]:
            ruling.effects += self._releasing(oldest)
        if await self._store.events.episode(keys.episode(id), 1):
            return "the event is protected: no later tuning may silence it"
        return "the verdict is noted, but the event's readings have expired"

    async def _dismiss(self, ruling: _Ruling, event: Document) -> None:
        await self._check_room(ruling.stream)
        loaded = await self._models.load(ruling.stream.binding)
        events = self._store.events
        excursion = excursions.Excursion(event, ruling.stream.state)
        if ruling.feedback.override:
            excursion = await excursions.find(events, loaded, ruling.stream, event) or excursion
            await self._cancel_jobs(ruling, [event, excursion.event], "an override took its place")
        newest = excursion.event

        state = dismiss(excursion.state, loaded.pipeline, start_of(newest["id"]))
        ruling.stream = ruling.stream._replace(state=state)
        ruling.effects.append(jobs.holding_back(ruling.feedback.job, newest["id"]))
        # Under a newer anomaly the last ticks show that one too, and must not be learned.
        if newest["state"] == "open" and not await excursions.newer_open_anomalies(events, newest):
            ruling.effects.append(loaded.recorder.keeping_latest(event["id"]))
        self._clear(ruling, event, newest)

    async def _accept(self, ruling: _Ruling, event: Document) -> None:
        loaded = await self._models.load(ruling.stream.binding)
        excursion = await excursions.find(self._store.events, loaded, ruling.stream, event)
        if excursion is None:
            raise await self._nothing_to_accept(event)
        newest = excursion.event
        await self._cancel_jobs(ruling, [event, newest], "the event was called the new normal")

        state = accept(excursion.state, loaded.pipeline, newest["kind"], start_of(newest["id"]))
        ruling.stream = ruling.stream._replace(state=state)
        ruling.unshelve(newest["id"])
        self._clear(ruling, event, newest)
        reason = "this is the stream's normal from now on"
        if newest["id"] != event["id"]:
            reason += f"; it had come back as event {newest['id']}, which is closed too"
        ruling.effects += jobs.finishing(ruling.feedback.job, "done", reason)

    async def _nothing_to_accept(self, event: Document) -> Conflict:
        over = f"event {quoted(event['id'])} is over, so there is nothing to change"
        if event["kind"] == "drift":
            return Conflict(over)
        newer = await excursions.newer_open_anomalies(self._store.events, event)
        if not newer:
            return Conflict(over)
        other = quoted(newer[0]["id"], limit=200)
        if event.get(alerts.RESUMED_AT):  # as when it was rejected under a newer anomaly
            return Conflict(
                f"whatever is left of event {quoted(event['id'])} is now part of the open event "
                f"{other}; give the verdict on that one"
            )
        return Conflict(f"{over}; if you mean the open event {other}, give the verdict on that one")

    def _clear(self, ruling: _Ruling, *events: Document) -> None:
        """These are no faults: close those that are open, and protect none of them any longer."""
        last_time = summarise(ruling.stream.state).last_time or 0
        for id, event in {event["id"]: event for event in events}.items():
            marked = ruling.mark(event)
            if event["state"] == "open":
                ruling.effects.append(alerts.of_closing(marked, last_time, marked["verdict"]))
            else:
                ruling.effects.append(alerts.of_action(marked))
            ruling.effects += self._releasing(id)
            ruling.protect([other for other in ruling.stream.binding.confirmed if other != id])
            ruling.stream = ruling.stream._replace(handling=ruling.stream.handling.without(id))

    async def _cancel_jobs(self, ruling: _Ruling, events: list[Document], why: str) -> None:
        """End the tunings that wait for these events. One that is running comes to nothing."""
        for id in {event["feedback"]["job"] for event in events if event["feedback"]}:
            job = await self._store.jobs.load(id)
            if job and job.is_waiting:
                ruling.effects += jobs.finishing(id, "done", f"nothing was tuned, since {why}")


def _check_kind(event: Document, verdict: Verdict) -> None:
    id = quoted(event["id"])
    if event["kind"] not in OF_THE_PROCESS:
        raise Conflict(f"event {id} is a fault of the data, and closes when that is mended")
    if event["kind"] == "drift" and verdict == "false_alarm":
        raise Conflict(
            f"event {id} is a drift, which does not come and go, so it cannot be a false_alarm; "
            "if it is harmless, give the verdict new_normal, and if it is wear, confirmed"
        )
