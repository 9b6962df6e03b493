"""Senders that keep a service busy while something goes wrong, and the check on what came of it."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from plants import as_body, assert_same_events, run
from processes import PATIENCE, eventually
from tickwatch import Detector

ROWS_A_REQUEST = 4
FAULTS = [(20, "bearing"), 50, (20, "meter"), 50] * 2
"""They take turns, since one that comes back so soon stays one event."""


class Traffic:
    """Each sender has a stream, and sends its next rows again until they are acknowledged.

    With `copies`, that many senders send the same stream at once. All of them stop short of the
    end until the block is left, so the fault always comes in the midst of it.
    """

    def __init__(self, services, name, bundle, model="plant", streams=6, copies=1):
        self._services = services
        self._bundle = bundle
        self._copies = copies
        self.frames = {f"{name}-{seed}": run(30, *FAULTS, seed=seed) for seed in range(streams)}
        self._got = {stream: [] for stream in self.frames}
        self.refusals = []
        self._allowed = 0
        for stream in self.frames:
            services[0].make(stream, model)
        with services[0].subscribe() as (_, self._start):
            pass

    def __enter__(self):
        senders = list(itertools.product(self.frames, range(self._copies)))
        self._pool = ThreadPoolExecutor(len(senders))
        self._sending = [self._pool.submit(self._send, *sender) for sender in senders]
        self.advance()
        return self

    def advance(self, rows=60):
        """Let the senders go on, and return while they are in the middle of it."""
        before = self._allowed
        self._allowed = self._allowed + rows
        eventually(lambda: max(map(self._reached, self.frames)) > before or self._failed())

    def release(self):
        self._allowed = float("inf")

    def _reached(self, stream):
        return max((row for row, _ in self._got[stream]), default=0)

    def _failed(self):
        return any(sender.done() and sender.exception() for sender in self._sending)

    def _send(self, stream, copy):
        turns = itertools.count(copy)
        frame = self.frames[stream]
        for first in range(0, len(frame), ROWS_A_REQUEST):
            eventually(lambda first=first: first < self._allowed)
            body = as_body(frame[first : first + ROWS_A_REQUEST])
            deadline = time.monotonic() + PATIENCE
            while not (results := self._post(next(turns), stream, body)):
                assert time.monotonic() < deadline, "the service never recovered"
                time.sleep(0.02)
            self._got[stream] += enumerate(results, first)

    def _post(self, turn, stream, body):
        http = self._services[turn % len(self._services)].http
        try:
            response = http.post(f"/v1/streams/{stream}/readings", json=body)
        except httpx.TransportError:
            return None
        if response.status_code == 503:
            self.refusals.append((response.json()["detail"], response.headers["Retry-After"]))
            return None
        assert response.status_code == 200, response.text
        return response.json()["results"]

    def __exit__(self, failure, *_):
        self.release()
        self._pool.shutdown()
        for sender in self._sending:
            sender.result()
        if failure is None:
            self._check()

    def _check(self):
        service = self._services[-1]
        told = []
        for stream, frame in self.frames.items():
            detector = Detector(self._bundle)
            wanted = detector.detect(frame)
            fresh = [(row, got) for row, got in self._got[stream] if got["status"] != "duplicate"]
            assert len({row for row, _ in fresh}) == len(fresh), "a reading was scored twice"
            assert len(fresh) > 0.9 * len(frame)
            for row, got in fresh:
                assert (got["status"], got["alarm"]) == wanted[row, ["status", "alarm"]].row(0)
                np.testing.assert_allclose(got["score"] or 0, wanted[row, "score"] or 0, atol=1e-4)
            assert service.get(f"/v1/streams/{stream}")["ticks"] == len(frame)
            assert_same_events(events := service.events(stream), detector.events)
            assert {event["state"] for event in events} == {"closed"}
            told += [(event["id"], kind) for event in events for kind in ("opened", "closed")]

        with service.subscribe(self._start) as (alerts, _):
            changes = ((alert["subject"], alert["type"].rpartition(".")[2]) for _, alert in alerts)
            heard = list(itertools.islice((c for c in changes if c[1] != "updated"), len(told)))
        assert sorted(heard) == sorted(told)
        for stream in self.frames:
            kinds = [kind for id, kind in heard if id.startswith(f"{stream}~")]
            assert kinds == ["opened", "closed"] * (len(kinds) // 2)
