"""The engine and the store, in this process, on a real Valkey."""

import asyncio
import json
from contextlib import AsyncExitStack, suppress

import pytest
from redis.crc import key_slot

from plants import as_body, assert_same_events, assert_same_results, run
from tickwatch import Detector, InputError
from tickwatch_service.errors import Conflict, NotFound, Overloaded
from tickwatch_service.ingest import payloads
from tickwatch_service.service import open_service
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.handling import NOBODY
from tickwatch_service.store.writes import Write
from tickwatch_service.tasks import background

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def workers(valkey, bundle, request):
    async with AsyncExitStack() as stack:
        settings = ServeSettings(device="cpu", **getattr(request, "param", {}))
        both = [await stack.enter_async_context(open_service(settings, valkey.url)) for _ in "ab"]
        await both[0].add_model("plant", bundle.to_bytes())
        await both[0].streams.put("pump", "plant", None)
        yield both


def settings(**values):
    return pytest.mark.parametrize("workers", [values], indirect=True, ids=[""])


def submit(worker, frame, stream="pump", stamps=True):
    body = as_body(frame) | ({} if stamps else {"timestamps": None})
    return worker.engine.submit(stream, payloads.parse(json.dumps(body).encode()))


async def events_of(worker, stream="pump"):
    return (await worker.store.events.page(stream, None, None, 100))[0]


async def test_requests_that_wait_together_are_stored_in_one_call(workers, valkey, bundle):
    frame = run(50)
    valkey.client.config_resetstat()
    answers = await asyncio.gather(*(submit(workers[0], row) for row in frame.iter_slices(1)))
    assert valkey.client.info("commandstats")["cmdstat_evalsha"]["calls"] == 1
    assert_same_results([answer[0] for answer in answers], Detector(bundle).detect(frame))


async def test_any_worker_may_take_any_tick(workers, bundle, eventful):
    got = []
    for index, part in enumerate(eventful.iter_slices(3)):
        got += await submit(workers[index % 2], part)
    detector = Detector(bundle)
    assert_same_results(got, detector.detect(eventful))
    assert_same_events(await events_of(workers[1]), detector.events)


async def test_two_workers_racing_with_the_same_ticks_score_each_once(workers, bundle, eventful):
    got = []
    for part in eventful.iter_slices(5):
        answers = await asyncio.gather(*(submit(worker, part) for worker in workers))
        [winner] = [answer for answer in answers if answer[0]["status"] != "duplicate"]
        got += winner
    detector = Detector(bundle)
    assert_same_results(got, detector.detect(eventful))
    assert_same_events(await events_of(workers[0]), detector.events)


async def test_a_cached_stream_that_another_worker_replaced_is_not_trusted(workers):
    ours, theirs = workers
    await submit(ours, run(30))
    await theirs.streams.delete("pump")
    await theirs.streams.put("pump", "plant", None)
    assert (await submit(ours, run(30)))[0]["status"] == "warming_up"
    await theirs.streams.delete("pump")
    with pytest.raises(NotFound):
        await submit(ours, run(30))


async def test_a_write_sent_again_after_a_lost_reply_counts_as_done(workers):
    store = workers[0].store
    [before] = await store.streams.load(["pump"])
    write = Write(before, before._replace(sequence=store.writer.next_sequence()))
    assert await store.writer.commit([write]) == {}
    await submit(workers[1], run(1))
    [latest] = await store.streams.load(["pump"])
    assert await store.writer.commit([write]) == {}
    assert await store.writer.commit([Write(before, before._replace(sequence="other"))]) == {
        "pump": None
    }
    assert await store.streams.load(["pump"]) == [latest]


async def test_a_bad_or_abandoned_request_does_not_harm_its_batch(workers, bundle):
    frame = run(60)
    first = submit(workers[0], frame[:20])
    bad = submit(workers[0], frame.rename({"pump_flow": "x"}))
    abandoned = submit(workers[0], frame[20:40])
    last = submit(workers[0], frame[40:])
    abandoned.cancel()
    wanted = Detector(bundle).detect(frame)
    assert_same_results(await first, wanted[:20])
    assert_same_results(await last, wanted[40:])
    with pytest.raises(InputError, match="no sensor 'x'"):
        await bad


async def test_a_damaged_state_fails_only_its_own_stream(workers, valkey):
    await workers[0].streams.put("other", "plant", None)
    valkey.client.set(keys.state("pump"), b"junk")
    broken = submit(workers[0], run(5))
    sound = submit(workers[0], run(5), "other")
    assert len(await sound) == 5
    with pytest.raises(ValueError, match="not those of this bundle"):
        await broken


async def test_a_flood_on_one_stream_is_refused_and_does_not_starve_another(workers):
    worker = workers[0]
    rows = run(2000)
    flood = []
    await worker.streams.put("other", "plant", None)
    with pytest.raises(Overloaded, match="readings of 'pump'"):  # noqa: PT012
        while True:
            flood.append(submit(worker, rows, stamps=False))
    assert len(await submit(worker, run(1), "other")) == 1
    assert sum(request.done() for request in flood) < len(flood) / 2
    await asyncio.gather(*flood)
    assert len(await submit(worker, run(1), stamps=False)) == 1


async def test_all_queues_together_are_bounded(workers):
    sent = payloads.parse(json.dumps(as_body(run(5000))).encode())
    waiting = []
    with pytest.raises(Overloaded, match="too many readings are waiting"):  # noqa: PT012
        for number in range(100):
            waiting.append(workers[0].engine.submit(f"s{number}", sent))
    await asyncio.gather(*waiting, return_exceptions=True)
    assert len(await submit(workers[0], run(1))) == 1


@settings(max_streams=300)
async def test_many_streams_take_bounded_memory_and_add_no_series(workers, valkey):
    worker = workers[0]
    ids = [f"s{number}" for number in range(299)]
    await submit(worker, run(1))
    series = worker.metrics.render({}).count(b"\n")
    for id in ids:
        await worker.streams.put(id, "plant", None)
    await asyncio.gather(*(submit(worker, run(1), id) for id in ids))
    assert worker.metrics.render({}).count(b"\n") == series
    assert sum(map(valkey.client.memory_usage, keys.of_stream("s0"))) < 24_000
    with pytest.raises(Conflict, match="300 streams, which is its limit"):
        await worker.streams.put("one-more", "plant", None)


@settings(keep_idle_days=0.05 / 86_400)
async def test_an_idle_stream_is_deleted_and_its_event_closed(workers, valkey, eventful):
    worker = workers[0]
    await submit(worker, eventful)
    await worker.streams.put("busy", "plant", None)
    valkey.client.hincrby(keys.stream("busy"), "written", 3600)
    async with background(worker.streams.sweep_idle()), asyncio.timeout(60):
        while await worker.store.streams.count() > 1:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    assert (await worker.streams.get("busy")).id == "busy"
    assert (await events_of(worker))[0]["close_reason"] == "stream_deleted"


@settings(keep_ticks=500, keep_episode_days=2, keep_versions=2, keep_alerts=16)
async def test_retention_follows_the_settings(workers, valkey, bundle):
    worker = workers[0]
    frame = run(*[60, (10, "bearing")] * 60, 1500)
    results = [result for part in frame.iter_slices(100) for result in await submit(worker, part)]
    assert 500 <= valkey.client.strlen(keys.history("pump")) / (16 * 8) <= 1000
    event = next(result["event_id"] for result in results if result["alarm"])
    assert 86_400 < valkey.client.ttl(keys.episode(event)) <= 2 * 86_400
    assert valkey.client.xlen(keys.shard("pump").alerts) < 20
    await worker.streams.put("pump", "plant", 1)
    for _ in range(3):
        await worker.add_model("plant", bundle.to_bytes())
    assert list(await worker.models.versions("plant")) == [1, 3, 4]


async def test_a_subscriber_that_stops_reading_holds_up_nobody(workers, eventful):
    stalled, lively = (workers[1].feed.follow([(0, 0)] * keys.SHARDS) for _ in "ab")
    await submit(workers[0], eventful[:110])
    await anext(stalled)
    await submit(workers[0], eventful[110:])
    async with asyncio.timeout(60):
        while json.loads((await anext(lively))[1])["type"] != "tickwatch.event.closed":
            pass
    assert len(await events_of(workers[0])) == 2
    await stalled.aclose()
    await lively.aclose()


@settings(keep_events=2 * keys.SHARDS)
async def test_old_events_go_and_no_key_is_left_unbounded(workers, valkey):
    results = await submit(workers[0], run(*[400, (20, "bearing")] * 5))
    ids = list(dict.fromkeys(result["event_id"] for result in results if result["event_id"]))
    assert [event["id"] for event in await events_of(workers[0])] == ids[:-4:-1]
    shard = keys.ALL_SHARDS[keys.shard_of("pump")]
    assert valkey.client.hlen(shard.events) == valkey.client.zcard(shard.by_stream) == 3

    await workers[0].verdicts.give(ids[-1], "confirmed", NOBODY, None)
    assert valkey.client.ttl(keys.episode(ids[-1])) == -1
    assert valkey.client.strlen(keys.history("pump")) < 2 * 90_000
    await workers[0].streams.delete("pump")
    await workers[0].rollouts.remove_model("plant")
    left = {key.decode() for key in valkey.client.scan_iter() if valkey.client.ttl(key) < 0}
    assert left == {
        keys.FORMAT,
        shard.events,
        shard.verdicts,
        shard.by_stream,
        shard.closed,
        shard.alerts,
        shard.unacknowledged,
        shard.awaiting,
        keys.outcomes(keys.shard_of("pump")),
    }
    assert valkey.client.zcard(shard.unacknowledged) <= valkey.client.hlen(shard.events)


def test_each_atomic_write_stays_in_one_cluster_slot():
    def slots(*names):
        return {key_slot(name.encode()) for name in names}

    ids = [f"pump-{number}" for number in range(200)]
    own = keys.stream, keys.state, keys.history, keys.episode, keys.latest, keys.job
    used = [slots(*(key(id) for key in own), *keys.shard(id)) for id in ids]
    assert {len(slot) for slot in used} == {1}
    assert len(set.union(*used)) == keys.SHARDS
    assert len(slots(keys.MODELS, keys.versions("a"), keys.bundles("a"))) == 1


async def test_background_work_ends_even_if_it_drops_a_cancellation():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async with background(stubborn()) as task:
        await asyncio.sleep(0)
    assert task.cancelled()
