"""`tickwatch worker`: takes jobs from Redis, tunes or trains, and swaps the result in."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

import orjson

from tickwatch import AlarmSettings, TickwatchError
from tickwatch.detection.interventions import begin_after, forget_excursion, resume
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.state import summarise
from tickwatch_service.errors import Unavailable
from tickwatch_service.ingest.learning import Progress
from tickwatch_service.names import event_id, start_of
from tickwatch_service.operations import retraining
from tickwatch_service.operations.streams import transferred
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.service import Service
from tickwatch_service.store import keys
from tickwatch_service.store.connection import REDIS_ERRORS, cause_of
from tickwatch_service.store.jobs import LEASE_SECONDS, Job, JobState, finishing
from tickwatch_service.store.streams import Binding, Stream, Write, call
from tickwatch_service.tasks import background
from tickwatch_training import Episode, Outcome, retrain, train, tune

log = logging.getLogger(__name__)

Result = TypeVar("Result")

POLL_SECONDS = 0.25
MOST_ATTEMPTS = 5
_GONE = "the stream has since been deleted or given other sensors"


async def take_jobs(service: Service) -> None:
    """If this is cancelled, a job in hand goes back to the queue."""
    while True:
        try:
            if not await run_next(service):
                await asyncio.sleep(POLL_SECONDS)
        except (*REDIS_ERRORS, Unavailable) as error:
            log.warning("waiting for Redis: %s", cause_of(error))
            await asyncio.sleep(2)


async def run_next(service: Service) -> bool:
    """Say whether there was a job."""
    if (job := await service.store.jobs.claim()) is None:
        return False
    try:
        async with background(_keep_lease(service, job)):
            await _run(service, job)
    except (*REDIS_ERRORS, Unavailable):
        raise  # not the job's fault; its lease will run out
    except Exception as error:
        expected = isinstance(error, TickwatchError)
        log.error("job %s failed: %s", job.id, error, exc_info=not expected)
        reason = str(error) if expected else "a bug in Tickwatch; the worker's log has the details"
        await _finish(service, job, "failed", reason)
    finally:
        with contextlib.suppress(*REDIS_ERRORS):
            await service.store.jobs.renew(job, 0)  # does nothing once the job is finished
    return True


async def _keep_lease(service: Service, job: Job) -> None:
    while True:
        await asyncio.sleep(LEASE_SECONDS / 5)
        with contextlib.suppress(*REDIS_ERRORS):
            await service.store.jobs.renew(job)


async def _run(service: Service, job: Job) -> None:
    if job.attempts > MOST_ATTEMPTS:
        reason = f"it was started {MOST_ATTEMPTS} times and never finished; see the workers' logs"
        return await _finish(service, job, "failed", reason)
    [stream], event = await service.store.streams.load([job.stream]), job.feedback.event
    if job.feedback.kind == "learn":
        return await _learn(service, job, stream)
    if stream is None or stream.binding.learning or (event and not stream.binding.owns(event)):
        return await _finish(service, job, "rejected", _GONE)
    binding = stream.binding
    if event in binding.confirmed:
        return await _finish(service, job, "rejected", "the event has since been confirmed")

    loaded = await service.models.load(binding)
    confirmed = [e for id in binding.confirmed if (e := await _episode(service, loaded, id))]
    bundle, alarms = loaded.pipeline.bundle, loaded.alarms(binding.alarms)
    if event is None:
        history = await retraining.recent(service.store, stream, loaded)
        outcome = await _in_thread(lambda: retrain(bundle, history, confirmed, alarms))
    elif dismissed := await _episode(service, loaded, event):
        outcome = await _in_thread(lambda: tune(bundle, dismissed, confirmed, alarms))
    else:
        outcome = Outcome("rejected", "the event's readings have expired")

    tuned = None
    if outcome.bundle:
        content = outcome.bundle.to_bytes()
        number, version = await service.models.add(
            binding.model, content, binding.version, job.feedback
        )
        tuned = replace(binding, version=number, digest=version.digest, tuned=True)
    await _finish(service, job, outcome.state, outcome.reason, binding, tuned)
    return await service.streams.prune(binding.model)


async def _learn(service: Service, job: Job, stream: Stream | None) -> None:
    """Train a stream's first model, which is named after it."""
    if stream is None or not _awaits(stream, job):
        return await _finish(
            service, job, "rejected", "the stream has since been deleted or given a model"
        )
    table, own = (
        await retraining.collected(service.store, stream),
        orjson.loads(stream.binding.alarms),
    )
    alarms = AlarmSettings().changed(**own)
    bundle = await _in_thread(lambda: train(table, alarms=AlarmSettings(running=alarms.running)))
    Pipeline(bundle).policy(alarms)  # the stream's own settings must suit it
    model, origin = f"learned.{stream.id}"[:128], bundle.manifest.provenance
    number, version = await service.models.add(model, bundle.to_bytes(), feedback=job.feedback)
    live = replace(stream.binding, model=model, version=number, digest=version.digest)
    reason = f"learned {len(bundle.manifest.sensors)} sensors from {origin.rows:,} ticks"
    return await _finish(service, job, "promoted", reason, stream.binding, live)


def _awaits(stream: Stream, job: Job) -> bool:
    return stream.binding.learning and Progress.of(stream).job == job.id


async def _episode(service: Service, loaded: LoadedBundle, id: str) -> Episode | None:
    store, recorder = service.store.events, loaded.recorder
    if not (stored := await store.episode(keys.episode(id))):
        return None
    stretches, whole = [recorder.decode(stored)], len(stored) < recorder.episode_bytes
    if not whole and (latest := await store.episode(keys.latest(id))):
        stretches.append(recorder.decode(latest))
    ended = whole and any(event["close_reason"] == "recovered" for event in await store.load([id]))
    return Episode(f"event {id}", start_of(id), recorder.sensors, stretches, ended)


async def _finish(
    service: Service,
    job: Job,
    state: JobState,
    reason: str,
    based_on: Binding | None = None,
    tuned: Binding | None = None,
) -> None:
    """One write ends the job, ends the dismissal and swaps the version. If the stream has changed
    since the gate looked at it, nothing is written and the job is run again."""

    async def apply(stream: Stream | None) -> Write | None:
        current = await service.store.jobs.load(job.id)
        if current is None or current.owner != job.owner:
            return None  # its lease ran out, and another worker has it
        if stream is None:
            await service.store.jobs.abandon(job, _GONE)
            return None
        if based_on and stream.binding != based_on:
            return None
        after, effects = stream._replace(sequence=service.store.streams.next_sequence()), []
        if _awaits(stream, job):
            after, effects = (
                await _learned(service, after, tuned, reason),
                [call("DEL", keys.history(stream.id))],
            )
        elif not stream.binding.learning:
            after = await _tuned(service, after, job, state, tuned)
        version = tuned.version if tuned else None
        return Write(stream, after, [*effects, *finishing(job.id, state, reason, version)])

    if await service.engine.amend(job.stream, apply):
        log.info("job %s is %s: %s", job.id, state, reason)


async def _learned(service: Service, stream: Stream, live: Binding | None, reason: str) -> Stream:
    if live is None:  # it starts again, since the same readings would fail the same way
        return stream._replace(pending=orjson.dumps(Progress(failure=reason)))
    progress, pipeline = Progress.of(stream), (await service.models.load(live)).pipeline
    packed = begin_after(pipeline, progress.ticks, progress.last_time or 0)
    return stream._replace(binding=live, state=packed, pending=b"")


async def _tuned(
    service: Service, stream: Stream, job: Job, state: JobState, tuned: Binding | None
) -> Stream:
    pipeline = (await service.models.load(stream.binding)).pipeline
    if tuned:
        old, pipeline = pipeline, (await service.models.load(tuned)).pipeline
        stream = transferred(stream, stream.sequence, tuned, old, pipeline)
    last_event = event_id(stream.id, stream.binding.incarnation, summarise(stream.state).started_at)
    if last_event == job.feedback.event:
        return stream._replace(
            state=resume(stream.state, pipeline, afresh=state in ("promoted", "done"))
        )
    if tuned and job.feedback.kind == "retrain":
        return stream._replace(state=forget_excursion(stream.state, pipeline))
    return stream


async def _in_thread(function: Callable[[], Result]) -> Result:
    """Unlike `asyncio.to_thread`, this does not keep a stopping process waiting."""
    future: Future[Result] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
