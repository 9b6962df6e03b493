"""Why the step is compiled: all of it, against numpy doing a part of it.

The numpy side has the smoothing, the ratios and the pooling, vectorised over streams. It has no
windows, uncertainty, alarms, suspects or events, so a full numpy step would be slower still. Over
the ticks of one stream it must loop, because an alarm decides what later ticks remember.

    python benchmarks/step.py
"""

import timeit

import numpy as np

from tickwatch.arrays import F32
from tickwatch.detection import parameters, scores
from tickwatch.detection.judging import Evidence, Results, judge
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.policy import POLICY
from tickwatch.detection.windows import Ticks, admit
from tickwatch_training import train

SENSORS = 52
RATES = np.array([parameters.FAST_RATE, parameters.SLOW_RATE, parameters.SLOW_RATE])[:, None]


def numpy_part(memory: F32, limits: F32, deviations: F32) -> None:
    for tick in deviations:  # [N, V, M]
        most = parameters.LARGEST_REMEMBERED_LIMITS * limits[:, scores.INSTANT]
        taken = np.clip(tick, -most, most)
        memory += RATES * (np.stack([taken, taken, np.abs(taken)], axis=2) - memory)
        ratios = np.square(np.concatenate([memory, tick[:, :, None]], axis=2) / limits)
        evidence = ratios.max(axis=2).mean(axis=1)
        evidence.max(axis=1)
        (np.minimum(evidence, 1) + np.log(np.maximum(evidence, 1))).mean(axis=1)


def compare(streams: int, length: int) -> float:
    random = np.random.default_rng(0)
    bundle = train(random.normal(size=(2000, SENSORS)))
    pipeline = Pipeline(bundle)
    manifest = bundle.manifest
    limits = bundle.arrays["limits"]
    current = pipeline.layout.unpack([pipeline.start()] * streams)
    policies = np.frombuffer(pipeline.policy(manifest.alarms).record * streams, POLICY)
    values = random.normal(size=(streams * length, SENSORS))
    ticks = Ticks(
        length * np.arange(streams + 1),
        np.full(len(values), -1),
        values,
        np.zeros(values.shape, bool),
    )
    for _ in range(manifest.window):
        warm = admit(current, pipeline.preparation, ticks, 0)
    expected, deviation = pipeline.graph(warm.windows)

    def whole_step() -> None:
        admitted = admit(current, pipeline.preparation, ticks, 0)
        evidence = Evidence(ticks.bounds, admitted, expected, deviation)
        results = Results.blank(admitted)
        for stream, *_ in judge(pipeline.model, current, policies, evidence, results):
            # What plain Python would do at a pause is no part of the compiled step.
            current.alarms["news"][stream] = 0
            current.blocks["ticks"][stream] = 0

    memory = np.zeros((streams, len(manifest.views), len(RATES), SENSORS), np.float32)
    deviations = deviation.reshape(length, streams, -1, SENSORS)
    compiled, plain = (
        min(timeit.repeat(work, number=20, repeat=20))
        for work in (whole_step, lambda: numpy_part(memory, limits, deviations))
    )
    return plain / compiled


if __name__ == "__main__":
    for streams, length in ((1, 1), (64, 1), (1, 500)):
        print(
            f"{streams} streams of {length} ticks: numpy takes {compare(streams, length):.1f} times"
        )
