import numpy as np
import pytest

from plants import assert_same_results, run, shifted, spans
from tickwatch import AlarmSettings, Detector, InputError
from tickwatch.detection import thresholds
from tickwatch.detection.compiled import entry_point
from tickwatch_training import Fault, Run, evaluate, train

KINDS = ["adaptive", "dynamic", "fixed"]


def detect(bundle, frame, **settings):
    return Detector(bundle, alarms=AlarmSettings(**settings)).detect(frame)


@pytest.fixture(scope="module")
def calm():
    return run(3000, seed=0)


def test_the_default_follows_slow_drift_that_a_fixed_threshold_alarms_on(bundle, calm):
    frame = shifted(calm, 0, None, np.linspace(0, 0.12, len(calm)))
    assert spans(detect(bundle, frame)) == []
    assert spans(detect(bundle, frame, threshold="fixed", reference="trained"))
    assert spans(detect(bundle, shifted(calm, 100, None, 0.12))), "the same size, but sudden"


def test_drift_is_followed_only_within_bounds(bundle, calm):
    [(first, end)] = spans(detect(bundle, shifted(calm, 0, None, np.linspace(0, 0.8, len(calm)))))
    assert first < 1500
    assert end == len(calm)


@pytest.mark.parametrize("kind", KINDS)
def test_no_threshold_learns_a_long_fault(bundle, kind):
    frame = shifted(run(6000, seed=0), 500, 5500, 0.3)
    results = detect(bundle, frame, threshold=kind, lookback=256)
    [(first, end)] = spans(results)
    assert first <= 510
    assert 5500 < end < 5560
    assert results["threshold"][int(first) : int(end)].n_unique() == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_faint_fault_is_caught_as_fast_the_second_time(bundle, calm, kind):
    second = shifted(calm, 1600, 1800, 0.2)
    both = detect(bundle, shifted(second, 1200, 1400, 0.2), threshold=kind)
    assert spans(both)[-1][0] <= spans(detect(bundle, second, threshold=kind))[-1][0] + 1 < 1630


@pytest.mark.parametrize("kind", KINDS)
def test_a_spike_leaving_the_memory_moves_nothing(bundle, calm, kind):
    results = detect(bundle, shifted(calm, 600, 603, 1000), threshold=kind, lookback=512)
    [(first, end)] = spans(results)
    assert 600 <= first < end < 620
    assert results["threshold"].diff().abs().max() <= 0.0051


def test_the_dynamic_threshold_follows_the_scores_within_bounds(bundle, calm):
    noise = np.random.default_rng(0).normal(0, np.linspace(0, 0.1, len(calm)))
    quiet, noisy = (
        detect(bundle, frame, threshold="dynamic", reference="trained")["threshold"].drop_nulls()
        for frame in (calm, shifted(calm, 0, None, noise))
    )
    assert quiet[0] == 1
    assert quiet.min() == pytest.approx(0.9)
    assert quiet[-1] + 0.05 < noisy[-1] <= 2


def test_the_nonparametric_cut_is_the_papers():
    @entry_point
    def cut(scores):
        return thresholds.nonparametric(scores)

    scores = np.random.default_rng(0).normal(0.4, 0.05, 256).astype(np.float32)
    scores[[50, 51, 200]] = 1.5, 1.6, 0.9

    def merit(limit):
        over = scores > limit
        rest = scores[scores <= limit]
        gain = 1 - rest.mean() / scores.mean() + 1 - rest.std() / scores.std()
        return gain / (over.sum() + len(spans({"alarm": over})) ** 2) if over.any() else 0

    candidates = scores.mean() + np.arange(2.5, 12.5, 0.5) * scores.std()
    assert cut(scores) == pytest.approx(max(candidates, key=merit), rel=1e-5)


def test_a_fixed_threshold_is_a_quantile_of_the_held_out_scores(bundle):
    frame = run(4000, seed=5)
    results = detect(bundle, frame, threshold="fixed", quantile=0.9)
    assert results["threshold"].drop_nulls().n_unique() == 1
    assert 0.03 < (results["score"] > results["threshold"]).mean() < 0.2
    top = detect(bundle, frame, threshold="fixed")["threshold"][-1]
    assert top == pytest.approx(bundle.arrays["held_out_scores"].max())


def test_youdens_threshold_uses_labels_only_when_asked(history, bundle):
    labelled = [Run(shifted(run(1000, seed=3), 500, None, 0.06), [Fault(500, 999)])]
    tuned = train(history, alarms=AlarmSettings(threshold="youden"), labelled=labelled)
    with_labels = evaluate(tuned, labelled)
    without = evaluate(bundle, labelled)
    assert with_labels["recall"] - with_labels["far"] > without["recall"] - without["far"] + 0.3
    assert evaluate(tuned, labelled, AlarmSettings()) == without
    with pytest.raises(InputError, match="needs labels"):
        detect(bundle, run(5), threshold="youden")
    with pytest.raises(InputError, match="needs labels"):
        train(history, alarms=AlarmSettings(threshold="youden"))


def test_sensitivity_moves_the_threshold_also_in_midstream(bundle):
    frame = shifted(run(300), 50, None, 0.3)
    detector = Detector(bundle)
    detector.alarms = AlarmSettings(sensitivity=0.2)
    before = detector.detect(frame[:200])
    detector.alarms = AlarmSettings(sensitivity=2)
    after = detector.detect(frame[200:])
    assert (before[-1, "threshold"], after[0, "threshold"]) == pytest.approx((3.4, 0.7))
    assert not before["alarm"].any()
    assert after["alarm"][5:].all()


@pytest.mark.parametrize("kind", KINDS)
def test_each_threshold_gives_the_same_in_chunks(bundle, calm, kind):
    frame = shifted(calm, 900, 1000, 0.3)
    detector = Detector(bundle, alarms=AlarmSettings(threshold=kind))
    parts = [row for part in frame.iter_slices(37) for row in detector.detect(part).to_dicts()]
    assert_same_results(parts, detect(bundle, frame, threshold=kind))
