"""Ending a job, and moving its stream to the version that it made, if any."""

import logging

import orjson

from tickwatch.detection.interventions import forget_excursion, is_dismissed, resume
from tickwatch.detection.summary import summarise
from tickwatch.detection.transferring import begin_after
from tickwatch_service.events import alerts
from tickwatch_service.ingest.learning import Progress
from tickwatch_service.names import start_of
from tickwatch_service.operations.rebinding import transfer
from tickwatch_service.service import Service
from tickwatch_service.store import keys
from tickwatch_service.store.jobs import NO_ADVICE, Advice, Job, JobState, finishing
from tickwatch_service.store.streams import Binding, Stream
from tickwatch_service.store.writes import Effect, Write, call

log = logging.getLogger(__name__)

STREAM_GONE = "the stream has since been deleted or given other sensors"


def awaits_model(stream: Stream, job: Job) -> bool:
    return stream.binding.learning and Progress.of(stream).job == job.id


async def finish_job(
    service: Service,
    job: Job,
    state: JobState,
    reason: str,
    *,
    based_on: Binding | None = None,
    tuned: Binding | None = None,
    advice: Advice = NO_ADVICE,
) -> None:
    """One write ends the job, ends the dismissal and swaps the version. If the stream has changed
    since the gate looked at it, nothing is written and the job is run again."""

    async def apply(stream: Stream | None) -> Write | None:
        current = await service.store.jobs.load(job.id)
        if current is None or not current.is_waiting or current.owner != job.owner:
            return None  # a later verdict has ended it, or its lease ran out
        if stream is None:
            await service.store.jobs.abandon(job, STREAM_GONE)
            return None
        if based_on and stream.binding != based_on:
            return None
        after = stream._replace(sequence=service.store.writer.next_sequence())
        effects = []
        if awaits_model(stream, job):
            after = await _learned(service, after, tuned, reason)
            effects = [call("DEL", keys.history(stream.id))]
        elif not stream.binding.learning:
            effects = await _noting_the_end_of_a_dismissal(service, stream, job)
            if tuned:
                after, closings = await _moved(service, after, tuned)
                effects += closings
            after = await _resumed(service, after, job, state)
        version = tuned.version if tuned else None
        return Write(stream, after, [*effects, *finishing(job.id, state, reason, version, advice)])

    if await service.engine.amend(job.stream, apply):
        log.info("job %s is %s: %s", job.id, state, reason)


async def _learned(service: Service, stream: Stream, live: Binding | None, reason: str) -> Stream:
    if live is None:  # it starts again, since the same readings would fail the same way
        return stream._replace(pending=orjson.dumps(Progress(failure=reason)))
    progress = Progress.of(stream)
    pipeline = (await service.models.load(live)).pipeline
    packed = begin_after(pipeline, progress.ticks, progress.last_time or 0)
    return stream._replace(binding=live, state=packed, pending=b"")


async def _noting_the_end_of_a_dismissal(
    service: Service, stream: Stream, job: Job
) -> list[Effect]:
    """By this a later verdict finds the event with which the excursion comes back."""
    pipeline = (await service.models.load(stream.binding)).pipeline
    if not job.holds_back or not is_dismissed(stream.state, pipeline, start_of(job.holds_back)):
        return []
    last_time = summarise(stream.state).last_time or 0
    events = await service.store.events.load([job.holds_back])
    return [alerts.of_resuming(event, last_time) for event in events]


async def _moved(service: Service, stream: Stream, tuned: Binding) -> tuple[Stream, list[Effect]]:
    old = await service.models.load(stream.binding)
    new = await service.models.load(tuned)
    return await transfer(service.store, stream, tuned, old.pipeline, new.pipeline)


async def _resumed(service: Service, stream: Stream, job: Job, state: JobState) -> Stream:
    pipeline = (await service.models.load(stream.binding)).pipeline
    if job.holds_back:
        # To start afresh under another open anomaly could close that one, and open it again.
        afresh = state in ("promoted", "done") and not summarise(stream.state).alarm
        packed = resume(stream.state, pipeline, start_of(job.holds_back), afresh=afresh)
        return stream._replace(state=packed)
    if state == "promoted" and job.feedback.kind == "retrain":
        return stream._replace(state=forget_excursion(stream.state, pipeline))
    return stream
