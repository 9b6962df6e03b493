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
from tickwatch.times import parse_time
from tickwatch_service.names import start_of
from tickwatch_service.operations import retraining
from tickwatch_service.processes.promotion import STREAM_GONE, awaits_model, finish_job
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.service import Service
from tickwatch_service.store import keys
from tickwatch_service.store.jobs import Advice, Feedback, Job
from tickwatch_service.store.streams import Stream
from tickwatch_training import Episode, Outcome, retrain, train, tune

Result = TypeVar("Result")

MOST_ATTEMPTS = 5


async def run_job(service: Service, job: Job) -> None:
    if job.attempts > MOST_ATTEMPTS:
        reason = f"it was started {MOST_ATTEMPTS} times and never finished; see the workers' logs"
        await finish_job(service, job, "failed", reason)
        return
    [stream] = await service.store.streams.load([job.stream])
    event = job.feedback.event
    if job.feedback.kind == "learn":
        await _learn(service, job, stream)
    elif stream is None or stream.binding.learning or (event and not stream.binding.owns(event)):
        await finish_job(service, job, "rejected", STREAM_GONE)
    elif event in stream.binding.confirmed:
        await finish_job(service, job, "rejected", "the event has since been confirmed")
    else:
        await _improve(service, job, stream)


async def _improve(service: Service, job: Job, stream: Stream) -> None:
    """Make a new version of the stream's model, and store it if it passes the gate."""
    binding = stream.binding
    outcome = await _retrain_or_tune(service, stream, job.feedback)
    tuned = None
    if outcome.bundle:
        number, version = await service.models.add(
            binding.model, outcome.bundle.to_bytes(), parent=binding.version, feedback=job.feedback
        )
        tuned = replace(binding, version=number, digest=version.digest, tuned=True)
    advice = Advice(outcome.losses, outcome.next_step, outcome.overridable)
    await finish_job(
        service, job, outcome.state, outcome.reason, based_on=binding, tuned=tuned, advice=advice
    )
    await service.rollouts.prune(binding.model)


async def _retrain_or_tune(service: Service, stream: Stream, feedback: Feedback) -> Outcome:
    loaded = await service.models.load(stream.binding)
    confirmed = []
    for id in stream.binding.confirmed:
        if episode := await _episode(service, loaded, id):
            confirmed.append(episode)
    bundle = loaded.pipeline.bundle
    alarms = loaded.alarms(stream.binding.alarms)
    if feedback.event is None:
        history = await retraining.recent(service.store, stream, loaded)
        return await _in_thread(lambda: retrain(bundle, history, confirmed, alarms))
    dismissed = await _episode(service, loaded, feedback.event)
    if dismissed is None:
        return Outcome(
            "rejected",
            "the event's readings have expired",
            next_step="if it comes again, give the verdict on that event",
        )
    protected = confirmed + await _open_beside(service, loaded, stream, feedback.event)
    return await _in_thread(
        lambda: tune(bundle, dismissed, protected, alarms, override=feedback.override)
    )


async def _open_beside(
    service: Service, loaded: LoadedBundle, stream: Stream, id: str
) -> list[Episode]:
    """The anomalies that were open along with a dismissed one, and still are. Its readings show
    them too, and the verdict was not about them."""
    store = service.store.events
    ends = [event["ended_at"] for event in await store.load([id])]
    found = []
    for other in await store.open_of(stream.id):
        overlaps = any(parse_time(other["started_at"]) <= parse_time(end) for end in ends)
        if not overlaps or other["id"] in stream.binding.confirmed:
            continue
        if episode := await _episode(service, loaded, other["id"]):
            found.append(replace(episode, name=f"{episode.name} (open, so taken as confirmed)"))
    return found


async def _learn(service: Service, job: Job, stream: Stream | None) -> None:
    """Train a stream's first model, which is named after it."""
    if stream is None or not awaits_model(stream, job):
        reason = "the stream has since been deleted or given a model"
        await finish_job(service, job, "rejected", reason)
        return
    table = await retraining.collected(service.store, stream)
    alarms = AlarmSettings().changed(**orjson.loads(stream.binding.alarms))
    bundle = await _in_thread(lambda: train(table, alarms=AlarmSettings(running=alarms.running)))
    Pipeline(bundle).policy(alarms)  # the stream's own settings must suit it
    model = f"learned.{stream.id}"[:128]
    number, version = await service.models.add(model, bundle.to_bytes(), feedback=job.feedback)
    live = replace(stream.binding, model=model, version=number, digest=version.digest)
    manifest = bundle.manifest
    reason = f"learned {len(manifest.sensors)} sensors from {manifest.provenance.rows:,} ticks"
    await finish_job(service, job, "promoted", reason, based_on=stream.binding, tuned=live)


async def _episode(service: Service, loaded: LoadedBundle, id: str) -> Episode | None:
    store = service.store.events
    recorder = loaded.recorder
    if not (stored := await store.episode(keys.episode(id))):
        return None
    stretches = [recorder.decode(stored)]
    events = await store.load([id])
    # An episode stops growing when it is full, and when its event becomes standing.
    whole = len(stored) < recorder.episode_bytes and not any(each["standing"] for each in events)
    if not whole and (latest := await store.episode(keys.latest(id))):
        stretches.append(recorder.decode(latest))
    ended = whole and any(event["close_reason"] == "recovered" for event in events)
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
