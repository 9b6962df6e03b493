"""The engine and the store, in this process, on a real Valkey."""

import asyncio
import json
from contextlib import AsyncExitStack

import pytest
from redis.crc import key_slot

from plants import as_body, assert_same_events, assert_same_results, run
from tickwatch import Detector, InputError
from tickwatch_service import engine, readings
from tickwatch_service.errors import NotFound, Overloaded
from tickwatch_service.service import open_service
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys, streams
from tickwatch_service.store.streams import Write

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def workers(valkey, bundle):
    async with AsyncExitStack() as stack:
        settings = ServeSettings(device="cpu")
        both = [await stack.enter_async_context(open_service(settings, valkey.url)) for _ in "ab"]
        await both[0].add_model("plant", bundle.to_bytes())
        await both[0].streams.put("pump", "plant", None)
        yield both


def submit(worker, frame, stream="pump", stamps=True):
    body = as_body(frame) | ({} if stamps else {"timestamps": None})
    return worker.engine.submit(stream, readings.parse(json.dumps(body).encode()))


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
    store = workers[0].store.streams
    [before] = await store.load(["pump"])
    write = Write(before, before._replace(sequence=store.next_sequence()))
    assert await store.commit([write]) == set()
    await submit(workers[1], run(1))
    [latest] = await store.load(["pump"])
    assert await store.commit([write]) == set()
    assert await store.commit([Write(before, before._replace(sequence="other"))]) == {"pump"}
    assert await store.load(["pump"]) == [latest]


async def test_a_bad_or_abandoned_request_does_not_harm_its_batch(workers, bundle):
    frame = run(60)
    first, bad = (
        submit(workers[0], frame[:20]),
        submit(workers[0], frame.rename({"pump_flow": "x"})),
    )
    abandoned, last = submit(workers[0], frame[20:40]), submit(workers[0], frame[40:])
    abandoned.cancel()
    wanted = Detector(bundle).detect(frame)
    assert_same_results(await first, wanted[:20])
    assert_same_results(await last, wanted[40:])
    with pytest.raises(InputError, match="no sensor 'x'"):
        await bad


async def test_a_damaged_state_fails_only_its_own_stream(workers, valkey):
    await workers[0].streams.put("other", "plant", None)
    valkey.client.hset(keys.stream("pump"), "state", b"junk")
    broken, sound = submit(workers[0], run(5)), submit(workers[0], run(5), "other")
    assert len(await sound) == 5
    with pytest.raises(ValueError, match="not those of this bundle"):
        await broken


async def test_a_full_queue_refuses_and_then_recovers(workers, monkeypatch):
    monkeypatch.setattr(engine, "QUEUED_READINGS", 10)
    waiting = submit(workers[0], run(10), stamps=False)
    with pytest.raises(Overloaded):
        submit(workers[0], run(1), stamps=False)
    await waiting
    assert len(await submit(workers[0], run(1), stamps=False)) == 1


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


async def test_old_events_go_and_no_key_is_left_unbounded(workers, valkey, monkeypatch):
    monkeypatch.setattr(streams, "KEPT_EVENTS", 2)
    results = await submit(workers[0], run(*[100, (20, "bearing")] * 5))
    ids = list(dict.fromkeys(result["event_id"] for result in results if result["event_id"]))
    assert [event["id"] for event in await events_of(workers[0])] == ids[:-4:-1]
    shard = keys.ALL_SHARDS[keys.shard_of("pump")]
    assert valkey.client.hlen(shard.events) == valkey.client.zcard(shard.by_stream) == 3

    await workers[0].verdicts.give(ids[-1], "confirmed", None, None)
    assert valkey.client.ttl(keys.episode(ids[-1])) == -1
    assert valkey.client.strlen(keys.history("pump")) < 256 * 15 * 8
    await workers[0].streams.delete("pump")
    await workers[0].streams.remove_model("plant")
    left = {key.decode() for key in valkey.client.scan_iter() if valkey.client.ttl(key) < 0}
    assert left == {
        keys.FORMAT,
        shard.events,
        shard.verdicts,
        shard.by_stream,
        shard.closed,
        shard.alerts,
    }


def test_each_atomic_write_stays_in_one_cluster_slot():
    def slots(*names):
        return {key_slot(name.encode()) for name in names}

    ids = [f"pump-{number}" for number in range(200)]
    own = keys.stream, keys.history, keys.episode, keys.latest, keys.job
    used = [slots(*(key(id) for key in own), *keys.shard(id)) for id in ids]
    assert {len(slot) for slot in used} == {1}
    assert len(set.union(*used)) == keys.SHARDS
    assert len(slots(keys.MODELS, keys.versions("a"), keys.bundles("a"))) == 1
