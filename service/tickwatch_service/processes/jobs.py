"""The three jobs: learning a stream's first model, retraining, and tuning on a false alarm."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

import orjson

from tickwatch import AlarmSettings
from tickwatch.detection.pipeline import Pipeline
from tickwatch_service.names import start_of
from tickwatch_service.operations import retraining
from tickwatch_service.processes.promotion import STREAM_GONE, awaits_model, finish_job
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.service import Service
from tickwatch_service.store import keys
from tickwatch_service.store.jobs import Job
from tickwatch_service.store.streams import Stream
from tickwatch_training import Episode, Outcome, retrain, train, tune

Result = TypeVar("Result")

MOST_ATTEMPTS = 5


async def run_job(service: Service, job: Job) -> None:
    if job.attempts > MOST_ATTEMPTS:
        reason = f"it was started {MOST_ATTEMPTS} times and never finished; see the workers' logs"
        return await finish_job(service, job, "failed", reason)
    [stream], event = await service.store.streams.load([job.stream]), job.feedback.event
    if job.feedback.kind == "learn":
        return await _learn(service, job, stream)
    if stream is None or stream.binding.learning or (event and not stream.binding.owns(event)):
        return await finish_job(service, job, "rejected", STREAM_GONE)
    binding = stream.binding
    if event in binding.confirmed:
        return await finish_job(service, job, "rejected", "the event has since been confirmed")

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
    await finish_job(service, job, outcome.state, outcome.reason, binding, tuned)
    return await service.rollouts.prune(binding.model)


async def _learn(service: Service, job: Job, stream: Stream | None) -> None:
    """Train a stream's first model, which is named after it."""
    if stream is None or not awaits_model(stream, job):
        return await finish_job(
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
    return await finish_job(service, job, "promoted", reason, stream.binding, live)


async def _episode(service: Service, loaded: LoadedBundle, id: str) -> Episode | None:
    store, recorder = service.store.events, loaded.recorder
    if not (stored := await store.episode(keys.episode(id))):
        return None
    stretches, whole = [recorder.decode(stored)], len(stored) < recorder.episode_bytes
    if not whole and (latest := await store.episode(keys.latest(id))):
        stretches.append(recorder.decode(latest))
    ended = whole and any(event["close_reason"] == "recovered" for event in await store.load([id]))
    return Episode(f"event {id}", start_of(id), recorder.sensors, stretches, ended)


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
