"""The usual design, as a baseline: a pydantic route, the window as JSON in a Redis list, and one
inference and two round trips for each request. It has no alarm logic.

    python benchmarks/textbook.py BUNDLE REDIS_URL PORT DEVICE
"""

import json
import sys

import numpy as np
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from redis.asyncio import Redis

from tickwatch import Bundle
from tickwatch.detection.windows import Preparation
from tickwatch.runtime import Device, Graph


class Reading(BaseModel):
    timestamp: str
    values: dict[str, float]


class Result(BaseModel):
    score: float | None
    alarm: bool


def create_app(bundle: Bundle, redis_url: str, device: Device) -> FastAPI:
    app = FastAPI()
    redis = Redis.from_url(redis_url, protocol=2)
    graph = Graph(bundle.graph, device)
    names = bundle.manifest.names
    length = bundle.manifest.window
    preparation = Preparation.of(bundle.manifest)

    @app.post("/v1/streams/{id}/readings")
    async def score(id: str, reading: Reading) -> Result:
        key = f"textbook:{id}"
        pipe = redis.pipeline(transaction=False)
        pipe.rpush(key, json.dumps([reading.values[name] for name in names]))
        pipe.ltrim(key, -length, -1)
        pipe.lrange(key, 0, -1)
        rows = [json.loads(row) for row in (await pipe.execute())[-1]]
        if len(rows) < length:
            return Result(score=None, alarm=False)
        window = (np.array([rows]) - preparation.centre) / preparation.scale
        worst = float(np.abs(graph(window.astype(np.float32))[1]).max())
        await redis.hset(f"{key}:last", mapping={"timestamp": reading.timestamp, "score": worst})
        return Result(score=worst, alarm=worst > 6)

    return app


if __name__ == "__main__":
    path, url, port, device = sys.argv[1:]
    app = create_app(Bundle.load(path), url, device)
    uvicorn.run(app, port=int(port), access_log=False, log_level="warning")
