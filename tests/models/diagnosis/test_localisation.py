import numpy as np
import pytest

from plants import run, shifted, stamped
from tickwatch import AlarmSettings, Detector, PlantSettings
from tickwatch.detection.suspects import RANKINGS
from tickwatch_training import train

NAMES = ["a1", "a2", "a3", "b1", "b2", "c"]


def tied(rows, seed):
    """Three sensors that follow one thing, two that follow another, and one on its own."""
    random = np.random.default_rng(seed)
    return stamped(
        random.normal(size=(rows, 3))[:, [0, 0, 0, 1, 1, 2]] + random.normal(0, 0.05, (rows, 6)),
        NAMES,
    )


@pytest.fixture(scope="module")
def bundle():
    return train(tied(2000, 0))


def explained(bundle, frame, **alarms):
    detector = Detector(bundle, alarms=AlarmSettings(**alarms))
    detector.detect(frame)
    return detector.events[0], detector.explain(detector.events[0], frame)


def test_blame_is_not_smeared_over_the_sensors_that_a_faulty_one_is_tied_to(bundle):
    event, found = explained(bundle, shifted(tied(160, 1), 100, None, 3, "a2"))
    assert {each.name for each in found.rankings["violations"]} >= {"a1", "a2", "a3"}
    assert event.sensors[0].name == "a2"
    assert event.sensors[0].contribution > 5 * event.sensors[1].contribution
    assert (found.groups[0].sensors[0], set(found.groups[0].sensors)) == ("a2", {"a1", "a2", "a3"})
    assert found.rankings["maximum"][0].value == 1


@pytest.mark.parametrize("rows", [800, 2000])
def test_a_fault_of_the_process_is_not_put_down_to_the_sensor_that_it_drags_along(rows):
    frame = run(2300, (30, "strainer"), seed=2)
    event, _ = explained(train(frame[2000 - rows : 2000]), frame[2200:])
    assert event.sensors[0].name in ("pump_pressure", "pump_flow", "pump_speed")


def test_each_method_ranks_by_its_own_measure(bundle):
    frame = shifted(shifted(tied(160, 1), 100, 115, 12, "c"), 104, None, 3, "a2")
    event, found = explained(bundle, frame)
    by = {name: {each.name: each for each in own} for name, own in found.rankings.items()}
    assert (by["onset"]["c"].value, by["onset"]["a2"].value) == (0, 4)
    assert by["violations"]["a2"].value == 56
    assert by["maximum"]["a2"].value + by["maximum"]["c"].value == pytest.approx(1, abs=1e-3)
    assert by["maximum"]["c"].neighbours == 0
    assert sum(each.value**2 for each in found.rankings["component"]) == pytest.approx(1, abs=1e-3)
    assert next(iter(by["component"])) == "a2"
    for ranking in RANKINGS[1:]:
        assert explained(bundle, frame, ranking=ranking)[0].sensors[0].name == next(
            iter(by[ranking])
        )
    assert {suspect.name for suspect in event.sensors[:2]} == {"a2", "c"}


def test_a_new_fault_shows_in_an_event_that_has_long_been_open(bundle):
    frame = shifted(shifted(tied(900, 1), 100, None, 3, "a2"), 600, 610, 25, "c")
    first = Detector(bundle).detect(frame)["sensors"].str.split("|").list.first()
    assert set(first[110:600]) == set(first[700:]) == {"a2"}
    assert set(first[603:610]) == {"c"}


def test_the_users_subsystems_take_the_place_of_the_learned_groups(history):
    plant = PlantSettings(groups={"Pump": ["pump_*"], "Tanks": ["*_level", "pump_flow"]})
    bundle = train(history[:1500], plant=plant)
    assert bundle.manifest.plant.groups["Tanks"] == ["feed_level", "product_level"]
    [group, *_] = explained(bundle, run(100, (30, "bearing")))[1].groups
    assert (group.name, group.sensors[0]) == ("Pump", "pump_vibration")
    assert group.share > 0.8
