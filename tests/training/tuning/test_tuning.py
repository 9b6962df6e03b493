import re
from dataclasses import replace

import numpy as np
import pytest

from plants import altered, run, shifted, spans, valves, with_states
from tickwatch import Bundle, Detector
from tickwatch.detection.pipeline import Pipeline
from tickwatch_training import Episode, retrain, train, tune
from tickwatch_training.kinds import weights_of
from tickwatch_training.tuning.gate import Gate
from tickwatch_training.tuning.modes import Modes


def episode_of(bundle, frame):
    detector = Detector(bundle)
    detector.detect(frame)
    return Episode.of(detector.events[0], frame, bundle)


def alarms(bundle, frame):
    return spans(Detector(bundle).detect(frame))


def harmless(seed=1, by=0.8, sensor="pump_vibration"):
    return shifted(run(300, seed=seed), 100, 200, by, sensor)


@pytest.fixture(scope="module")
def tuned(any_bundle):
    outcome = tune(any_bundle, episode_of(any_bundle, harmless()))
    assert outcome.state == "promoted", outcome.reason
    return Bundle.from_bytes(outcome.bundle.to_bytes())


@pytest.mark.parametrize(("seed", "by"), [(1, 0.8), (2, 0.8), (3, 0.7), (4, 0.9)])
def test_the_dismissed_behaviour_is_quiet_when_it_comes_again(any_bundle, tuned, seed, by):
    assert alarms(any_bundle, harmless(seed, by))
    assert alarms(tuned, harmless(seed, by)) == []


@pytest.mark.parametrize("by", [-0.8, 2, 50])
def test_real_faults_on_the_same_sensor_still_alarm(tuned, by):
    detector = Detector(tuned)
    assert 100 <= spans(detector.detect(harmless(2, by)))[0][0] <= 106
    assert detector.events[0].sensors[0].name == "pump_vibration"


def test_a_fault_on_top_of_the_dismissed_behaviour_is_blamed_alone(tuned):
    detector = Detector(tuned)
    frame = shifted(shifted(run(300, seed=2), 100, None, 0.8), 200, None, 1.5, "pump_pressure")
    [(first, _)] = spans(detector.detect(frame))
    assert 200 <= first <= 205
    assert detector.events[0].sensors[0].name == "pump_pressure"


def test_a_second_verdict_does_not_undo_the_first(tuned):
    second = harmless(2, 1.0, "pump_pressure")
    twice = tune(tuned, episode_of(tuned, second)).bundle
    assert twice.manifest.provenance.verdicts == 2
    assert (
        alarms(twice, second)
        == alarms(twice, harmless(3))
        == alarms(twice, run(1000, seed=2))
        == []
    )


def test_a_network_is_tuned_only_in_the_outputs_concerned(any_bundle, tuned):
    before = weights_of(any_bundle)
    after = weights_of(tuned)
    changed = {name for name in before if not np.array_equal(before[name], after[name])}
    if any_bundle.manifest.kind == "multiview":
        assert changed == set(), "a shift is for the modes alone"
    else:
        assert changed == {"head.weight", "head.bias"}
        rows = np.flatnonzero(before["head.bias"] != after["head.bias"])
        assert [any_bundle.manifest.names[row] for row in rows] == ["pump_vibration"]
        assert after["head.bias"][rows] > before["head.bias"][rows]


@pytest.mark.parametrize(
    "shifts",
    [{"temperature": 3}, {"outlet_flow": 15}, {"pump_vibration": 0.8, "supply_pressure": -0.8}],
    ids="+".join,
)
def test_the_outputs_tuned_are_those_of_the_sensors_that_shifted(bundle_of, shifts):
    bundle = bundle_of("lstm")
    frame = run(300)
    for sensor, by in shifts.items():
        frame = shifted(frame, 100, 200, by, sensor)
    tuned = tune(bundle, episode_of(bundle, frame)).bundle
    rows = np.flatnonzero(weights_of(bundle)["head.bias"] != weights_of(tuned)["head.bias"])
    assert {bundle.manifest.names[row] for row in rows} == set(shifts)


def test_a_lasting_change_ends_with_a_verdict_and_no_new_warm_up(bundle):
    frame = shifted(run(1200), 100, 1000, 0.8)
    detector = Detector(bundle)
    detector.detect(frame[:130])
    detector.dismiss()
    assert set(detector.detect(frame[130:150])["held_back"]) == {"dismissed"}
    detector.resume(tune(bundle, Episode.of(detector.events[0], frame, bundle)).bundle)
    rest = detector.detect(frame[150:])
    assert set(rest["status"]) == {"scored"}
    assert [event.close_reason for event in detector.events] == ["false_alarm"]


def test_a_dismissal_does_not_hide_something_worse(bundle):
    frame = shifted(shifted(run(300), 100, None, 0.3), 200, None, 20)
    detector = Detector(bundle)
    detector.detect(frame[:150])
    detector.dismiss()
    assert 50 <= spans(detector.detect(frame[150:]))[0][0] <= 52


def test_what_would_silence_a_confirmed_event_is_rejected(bundle):
    confirmed = episode_of(bundle, harmless(2))
    other = episode_of(bundle, run(100, (50, "leak")))
    outcome = tune(bundle, episode_of(bundle, harmless()), [other, confirmed])
    assert (outcome.state, outcome.bundle) == ("rejected", None)
    assert outcome.losses == ("the confirmed event 1 would no longer alarm",)
    assert outcome.losses[0] in outcome.reason
    assert tune(bundle, episode_of(bundle, harmless()), [other]).state == "promoted"


def wild():
    return harmless(by=np.random.default_rng(0).normal(0, 2, 100))


def test_what_would_blind_a_sensor_is_rejected_in_its_own_units(bundle, history):
    sensors = [sensor.model_copy(update={"unit": "mm/s"}) for sensor in bundle.manifest.sensors]
    outcome = tune(bundle.changed(sensors=sensors), episode_of(bundle, wild()))
    assert (outcome.state, outcome.bundle, outcome.overridable) == ("rejected", None, True)
    assert outcome.losses[0] in outcome.reason
    assert "new normal" in outcome.next_step
    assert "override" in outcome.next_step

    rise = r"a rise of ([\d.]+) mm/s in 'pump_vibration' would no longer alarm"
    smallest = min(map(float, re.findall(rise, "\n".join(outcome.losses))))
    assert smallest == pytest.approx(3 * history["pump_vibration"].std(), rel=0.1)


def test_what_no_version_can_quiet_is_rejected_even_with_an_override(bundle):
    jumpy = bundle.manifest.alarms.changed(
        threshold="fixed", quantile=0.5, sensitivity=10, on_delay=1, percent_drop=0
    )
    outcome = tune(bundle, episode_of(bundle, harmless()), alarms=jumpy, override=True)
    assert (outcome.state, outcome.bundle, outcome.overridable) == ("rejected", None, False)
    assert "would still alarm" in outcome.reason


def test_an_override_costs_what_the_rejection_said_and_is_recorded(bundle):
    episode = episode_of(bundle, wild())
    rejected = tune(bundle, episode)
    outcome = tune(bundle, episode, override=True)
    assert (outcome.state, outcome.losses) == ("promoted", rejected.losses)
    assert outcome.losses[0] in outcome.reason
    assert alarms(outcome.bundle, wild()) == []

    *earlier, note = Bundle.from_bytes(outcome.bundle.to_bytes()).manifest.provenance.notes
    assert earlier == bundle.manifest.provenance.notes
    assert "override" in note
    assert all(loss in note for loss in rejected.losses)


def test_an_override_that_is_not_needed_records_nothing(bundle):
    outcome = tune(bundle, episode_of(bundle, harmless()), override=True)
    assert (outcome.state, outcome.losses, outcome.next_step) == ("promoted", (), None)
    assert outcome.bundle.manifest.provenance.notes == bundle.manifest.provenance.notes


def test_what_cannot_be_learned_cannot_be_overridden(bundle):
    episode = episode_of(bundle, harmless())
    [(times, values)] = episode.stretches
    scrap = replace(episode, stretches=[(times[100:105], values[100:105])])
    outcome = tune(bundle, scrap, override=True)
    assert (outcome.state, outcome.overridable) == ("rejected", False)
    assert "train again" in outcome.next_step
    assert "override" not in outcome.next_step


def test_the_gate_objects_to_a_version_that_learned_nothing_or_alarms_on_normal_history(
    bundle, history
):
    gate = Gate(Pipeline(bundle), episode_of(bundle, harmless()), [], bundle.manifest.alarms)
    assert not gate.is_quiet(Pipeline(bundle))

    lasting = shifted(run(300), 0, None, 0.8)
    gate = Gate(Pipeline(bundle), episode_of(bundle, lasting), [], bundle.manifest.alarms)
    moved = train(shifted(history, 0, None, 0.8))
    sensors = {s.name: s for s in moved.manifest.sensors}["pump_vibration"]
    normal = bundle.arrays["normal"].copy()
    normal[..., moved.manifest.names.index("pump_vibration")] -= 0.8 / sensors.scale
    forgetful = replace(moved, arrays={**moved.arrays, "normal": normal})
    assert "normal history would be in alarm" in gate.losses(Pipeline(forgetful))[0]


def test_an_episode_that_is_already_quiet_changes_nothing(bundle):
    episode = episode_of(bundle, harmless())
    again = tune(tune(bundle, episode).bundle, episode)
    assert (again.state, again.bundle) == ("done", None)


def test_an_episode_with_missing_values_is_learned(bundle):
    frame = altered(harmless(), "pump_flow", 120, 160, lambda _: np.nan)
    assert alarms(tune(bundle, episode_of(bundle, frame)).bundle, harmless(2)) == []


def test_a_dismissed_combination_of_states_is_learned():
    bundle = train(valves(3000))
    frame = with_states(valves(200, seed=1), 100, 130, (1, 1, 1))
    tuned = tune(bundle, episode_of(bundle, frame)).bundle
    assert alarms(tuned, with_states(valves(200, seed=2), 50, 90, (1, 1, 1))) == []
    assert alarms(tuned, with_states(valves(200, seed=2), 50, 90, (2, 0, 0)))


def test_a_new_shape_made_of_normal_values_is_stored_as_a_pattern():
    random = np.random.default_rng(0)
    usual = np.concatenate(
        [np.repeat([0.0, 1.0], [random.integers(12, 20), 8]) for _ in range(150)]
    )
    bundle = train(usual + random.normal(0, 0.02, len(usual)))

    def with_pulses(width):
        pulses = np.tile(np.repeat([0.0, 1.0], [14, width]), 3)
        series = np.concatenate([np.tile(np.repeat([0.0, 1.0], [14, 8]), 4), pulses, usual[:100]])
        return series + random.normal(0, 0.02, len(series))

    tuned = tune(bundle, episode_of(bundle, with_pulses(13))).bundle
    assert len(weights_of(tuned)["patterns"]) > len(weights_of(bundle)["patterns"])
    assert alarms(tuned, with_pulses(13)) == []
    assert alarms(tuned, with_pulses(3))


def worn(seed=1, *, knock=True):
    """Vibration rises for good, and later the pressure rises for a while."""
    frame = shifted(run(600, seed=seed), 100, None, 0.8)
    return shifted(frame, 350, 450, 1.0, "pump_pressure") if knock else frame


def both_episodes(bundle, frame):
    detector = Detector(bundle)
    detector.detect(frame)
    events = detector.events
    assert [event.sensors[0].name for event in events] == ["pump_vibration", "pump_pressure"]
    return [Episode.of(event, frame, bundle, others=events) for event in events]


def test_dismissing_a_newer_event_does_not_teach_the_fault_under_it(bundle):
    _, newer = both_episodes(bundle, worn())
    tuned = tune(bundle, newer).bundle
    detector = Detector(tuned)
    [(first, end)] = spans(detector.detect(worn(2)))
    assert (first <= 106, end) == (True, 600)
    assert [event.sensors[0].name for event in detector.events] == ["pump_vibration"]


def test_dismissing_an_older_event_does_not_teach_the_fault_on_top_of_it(bundle):
    older, _ = both_episodes(bundle, worn())
    [(first, _)] = alarms(tune(bundle, older).bundle, worn(2))
    assert 350 <= first <= 356


def test_a_confirmed_event_is_protected_though_an_older_fault_would_alarm_for_it(bundle):
    _, newer = both_episodes(bundle, worn())
    outcome = tune(bundle, episode_of(bundle, harmless(2, 1.0, "pump_pressure")), [newer])
    assert outcome.losses == ("the confirmed event 2 would no longer alarm",)


def test_an_alarm_that_came_back_is_learned_though_nothing_changed_at_its_start(bundle):
    frame = worn(knock=False)
    detector = Detector(bundle)
    detector.detect(frame[:250])
    detector.dismiss()
    detector.resume()
    detector.detect(frame[250:300])
    again = Episode.of(detector.events[1], frame[:300], bundle)
    assert alarms(tune(bundle, again).bundle, frame[:300]) == []


def test_no_window_spans_a_hole_in_an_episode(bundle):
    times = bundle.manifest.interval * np.r_[0:60, 100:130]
    values = np.zeros((90, len(bundle.manifest.names)))
    episode = Episode("event 1", times[20], bundle.manifest.names, [(times, values)], ended=True)
    assert [len(part) for part, _ in episode.runs(Pipeline(bundle))] == [60, 30]


def test_a_verdict_leaves_the_deviations_of_sound_sensors_as_they_were(bundle):
    """The flow's level was a little off during the episode, but far from its limit."""
    flow = bundle.manifest.names.index("outlet_flow")
    level = [view.name for view in bundle.manifest.views].index("level")
    frame = shifted(harmless(), 100, 200, bundle.manifest.sensors[flow].scale, "outlet_flow")
    modes = Modes.of(tune(bundle, episode_of(bundle, frame)).bundle)
    assert modes.reaches.any()
    assert not modes.reaches[:, level, flow].any()


def test_a_promotion_names_the_like_fault_that_goes_quiet_too(bundle, history):
    size = 10 * history["pump_vibration"].std()
    outcome = tune(bundle, episode_of(bundle, harmless(by=size)))
    assert (outcome.state, outcome.losses) == ("promoted", ())
    assert re.search(r"but not a rise of [\d.]+ in 'pump_vibration'", outcome.reason)


def test_retraining_passes_the_same_gate(bundle):
    moved = shifted(run(1500, seed=3), 0, None, 0.8)
    promoted = retrain(bundle, moved)
    assert promoted.state == "promoted"
    assert re.search(r"[1-9]\d* of \d+ trial faults still alarm", promoted.reason)
    mixed = shifted(run(1500, seed=3), 0, None, np.where(np.arange(1500) // 100 % 2, 0.8, 0))
    outcome = retrain(bundle, mixed, [episode_of(bundle, harmless())])
    assert (outcome.state, outcome.bundle) == ("rejected", None)
    assert "the confirmed event 1 would no longer alarm" in outcome.losses
    assert "confirmed" in outcome.reason
    assert "train again" in outcome.next_step
    assert not outcome.overridable


def test_an_event_that_only_touches_the_threshold_when_scored_again_is_still_learned(bundle):
    episode = episode_of(bundle, harmless())
    too_slow = bundle.manifest.alarms.changed(on_delay=500, urgency=0)
    assert not Detector(bundle, alarms=too_slow).detect(harmless())["alarm"].any()
    assert alarms(tune(bundle, episode, alarms=too_slow).bundle, harmless(2)) == []
