import csv
import json
import re
from pathlib import Path

import polars as pl
import pytest

from plants import altered, assert_same_events, assert_same_results, run, shifted
from processes import free_port, refusal, tickwatch
from tickwatch import Bundle, Detector, InputError
from tickwatch_service.demo.plant import FAULTS
from tickwatch_service.settings import serve_settings
from tickwatch_training import train

README = Path(__file__).parents[3] / "README.md"


@pytest.fixture
def folder(tmp_path, history, eventful, bundle):
    history[:1500].with_columns(shift=pl.lit("day")).write_csv(tmp_path / "history.csv")
    history[:50].write_csv(tmp_path / "short.csv")
    eventful.write_csv(tmp_path / "run.csv")
    eventful.drop("pump_flow").write_csv(tmp_path / "other.csv")
    bundle.save(tmp_path / "plant.tw")
    (tmp_path / "cut.tw").write_bytes(bundle.to_bytes()[:999])
    (tmp_path / "typo.toml").write_text("[train.alarms]\non_dely = 4\n")
    return tmp_path


def test_train_prints_the_summary_that_inspect_shows(folder):
    (folder / "plant.toml").write_text('[train]\nignore = ["inlet_*"]\nalarms.on_delay = 7\n')
    trained = tickwatch(
        "train", "history.csv", "-o", "b.tw", "--config", "plant.toml", cwd=folder, process=True
    )
    assert (trained.returncode, trained.stderr) == (0, "")
    for line in (
        "Rows        1,500, 2025-06-01T00:00:00Z to 2025-06-01T00:24:59Z",
        "Interval    1 s",
        "Sensors     12: supply_pressure, feed_level",
        "Dropped     inlet_valve, inlet_flow: ignored on request",
        "Dropped     shift: text, not numbers",
        "% on held-out history",
    ):
        assert line in trained.stdout
    assert tickwatch("inspect", "b.tw", cwd=folder).stdout + "Wrote b.tw\n" == trained.stdout
    assert Bundle.load(folder / "b.tw").manifest.alarms.on_delay == 7


def test_training_a_network_shows_its_progress(folder):
    (folder / "tiny.toml").write_text("[train.network]\nepochs = 2\nhidden = 4\n")
    arguments = "history.csv", "-o", "b.tw", "--model", "lstm", "--config", "tiny.toml"
    done = tickwatch("train", *arguments, cwd=folder)
    [bar] = done.stderr.splitlines()
    assert bar.startswith("Epoch 2/2")
    assert "Model       lstm" in done.stdout


def test_detect_writes_results_and_events(folder, bundle, eventful):
    done = tickwatch(
        "detect", "plant.tw", "run.csv", "-o", "r.csv", "--events", "e.json", cwd=folder
    )
    assert done.stdout.startswith("350 rows (335 scored, 15 warming_up): 2 events")
    lines = (folder / "r.csv").read_text().splitlines()
    assert lines[:2] == [
        "timestamp,status,score,threshold,alarm,sensors,held_back,event",
        "2025-06-01T00:00:00Z,warming_up,,,0,,,",
    ]
    assert ",1,pump_vibration|pump_current|" in lines[130]
    detector = Detector(bundle)
    assert_same_results(pl.read_csv(folder / "r.csv"), detector.detect(eventful))
    assert_same_events(json.loads((folder / "e.json").read_text())["events"][::-1], detector.events)


def test_an_events_number_is_the_same_wherever_detect_gives_it(folder):
    gap = altered(run(500), "pump_flow", 20, 150, lambda _: float("nan"))
    frame = shifted(shifted(gap, 200, None, 0.6, "supply_pressure"), 400, 440, 2)
    frame.write_csv(folder / "long.csv")
    arguments = "plant.tw", "long.csv", "-o", "r.csv", "--events", "e.json", "--standing", 100
    printed = tickwatch("detect", *arguments, cwd=folder).stdout

    missing, moved, shaking = [line for line in printed.splitlines() if line.startswith("From")]
    assert missing.endswith("missing (event 3)")
    assert moved.endswith("standing (event 1)")
    assert shaking.endswith("(event 2)")
    assert "Still open, but no alarm: event 1 is standing." in printed
    results = pl.read_csv(folder / "r.csv", schema_overrides={"event": pl.Int64})
    assert results[[100, 390, 420], "event"].to_list() == [None, 1, 2]
    graph = tickwatch("inspect", "plant.tw", "--events", "e.json", "--event", 2, cwd=folder).stdout
    assert re.search(r"pump_vibration.*<== suspect 1", graph)


def test_a_limit_is_laid_over_those_of_the_configuration_file(folder):
    (folder / "plant.toml").write_text(
        '[train.alarms]\nreference = "trained"\nstanding = 600\n'
        "limits.temperature = {low = 50, high = 70}\n"
    )
    limits = "--limit", "temperature.high=65.5", "--limit", "feed_level.low=-1"
    done = tickwatch(
        "train", "history.csv", "-o", "b.tw", "--config", "plant.toml", *limits, cwd=folder
    )
    for line in (
        "Reference   trained",
        "Alarms      standing = 600",
        "Limits      temperature.low = 50, temperature.high = 65.5, feed_level.low = -1",
        "Note        the limits do nothing without drifts",
    ):
        assert line in done.stdout


def test_a_bundle_of_release_1_says_how_to_opt_in(tmp_path):
    old = Path(__file__).parents[2] / "formats/1"
    assert "Reference   trained" in tickwatch("inspect", old / "pump.tw").stdout
    detect = "detect", old / "pump.tw", old / "run.csv", "-o", tmp_path / "r.csv"
    assert "use --reference both" in tickwatch(*detect).stdout
    assert "release 1" not in tickwatch(*detect, "--reference", "both").stdout


def test_a_sensors_name_stays_text_in_a_spreadsheet_and_a_terminal(folder, history, eventful):
    names = {"pump_vibration": '=SUM(1,"2")\x1b[2J'}
    train(history[:1500].rename(names)).save(folder / "odd.tw")
    eventful.rename(names).write_csv(folder / "odd.csv")
    done = tickwatch("detect", "odd.tw", "odd.csv", "-o", "r.csv", cwd=folder)
    assert r'=SUM(1,"2")\x1b[2J' in done.stdout
    with (folder / "r.csv").open() as file:
        assert list(csv.DictReader(file))[130]["sensors"].startswith('\'=SUM(1,"2")')


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train short.csv -o plant.tw", "too little history: short.csv has 50 rows"),
        ("train nothing.csv -o b.tw", "cannot read nothing.csv: No such file"),
        ("train history.csv -o history.csv", "would be overwritten"),
        ("train history.csv -o no/b.tw", "there is no folder no"),
        ("train history.csv -o b.tw --config typo.toml", "'train.alarms.on_dely' is not a known"),
        ("train history.csv", "--output"),
        ("detect cut.tw run.csv -o r.csv", "cut.tw is damaged"),
        ("detect plant.tw other.csv -o r.csv", "other.csv has no column for 'pump_flow'"),
        ("detect plant.tw run.csv -o r.csv --limit temperature<90", "like bearing_temp.high=90"),
        ("detect plant.tw run.csv -o r.csv --limit temperature.high=9,5", "needs a number"),
        ("detect plant.tw run.csv -o r.csv --limit temp.high=90", "a limit for 'temp', which is"),
        ("train history.csv -o b.tw --limit a.low=1 --limit a.low=2", "given twice"),
        ("train history.csv -o b.tw --reference recent", "'both' or 'trained'"),
        ("inspect run.csv", "run.csv is damaged or is no bundle"),
        ("serve plant.tw cut.tw", "cut.tw is damaged"),
        ("serve --device gpu", "device: Input should be 'auto', 'cpu' or 'cuda'"),
        ("replay run.csv --stream s --url nowhere", "'nowhere' is no URL"),
        ("frobnicate", "No such command"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(folder, command, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert message in refusal(tickwatch(*command.split(), cwd=folder))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_flag_wins_over_a_variable_which_wins_over_the_file(tmp_path):
    (file := tmp_path / "c.toml").write_text('[serve]\nport = 1\nhost = "file"\ndevice = "cpu"\n')
    variables = {"TICKWATCH_PORT": "2", "TICKWATCH_HOST": "variable", "TICKWATCH_BUNDLES": "a,b"}
    settings = serve_settings(file, variables, port=0, host=None)
    assert (settings.port, settings.host, settings.device) == (0, "variable", "cpu")
    assert settings.bundles == [Path("a"), Path("b")]
    with pytest.raises(InputError, match="port"):
        serve_settings(None, {"TICKWATCH_PORT": "many"})


def test_replay_makes_the_stream_and_reports_its_events(folder, service, name, bundle, eventful):
    options = "--stream", name, "--url", service.url, "--model", "plant"
    assert "no column for 'pump_flow'" in refusal(
        tickwatch("replay", "other.csv", *options, cwd=folder)
    )
    assert service.http.get(f"/v1/streams/{name}").status_code == 404
    done = tickwatch("replay", "run.csv", *options, "--speed", 1000, cwd=folder)
    wanted = tickwatch("detect", "plant.tw", "run.csv", "-o", "r.csv", cwd=folder).stdout
    for number, event in enumerate(reversed(service.events(name)), 1):
        wanted = wanted.replace(f"(event {number})", f"(event {event['id']})")
    assert done.stdout == wanted
    detector = Detector(bundle)
    detector.detect(eventful)
    assert_same_events(service.events(name), detector.events)
    assert "(350 duplicate)" in tickwatch("replay", "run.csv", *options, cwd=folder).stdout


def test_replay_of_a_table_with_no_times_carries_on_from_the_last_tick(tmp_path, service, stream):
    run(40).drop("timestamp").write_csv(path := tmp_path / "bare.csv")
    done = [tickwatch("replay", path, "--stream", stream, "--url", service.url) for _ in "ab"]
    assert done[1].stdout.startswith("40 rows (40 scored)")


def test_replay_says_when_there_is_no_service(folder):
    url = f"http://127.0.0.1:{free_port()}"
    done = tickwatch("replay", "run.csv", "--stream", "s", "--url", url, cwd=folder)
    assert "start it with tickwatch serve" in refusal(done)


def test_the_demo_shows_an_event_beside_its_fault_and_ends_by_itself(tmp_path):
    done = tickwatch("demo", "--port", 0, "--duration", 6.5, cwd=tmp_path, TMPDIR=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    past, _, live = done.stdout.partition("Now the plant, live.")
    assert re.findall(r"(?m)^day \d+ +(\w+)", past) == ["wear", "DRIFT", "fault", "EVENT"]
    assert "reaches its limit of 2.5 mm/s in about" in " ".join(past.split())
    assert "It opened during a drift of vibration." in " ".join(past.split())
    after = live.partition("EVENT")[2].splitlines()
    assert FAULTS["bearing"].description in after[0]
    assert "pump_vibration" in after[1]
    assert list(tmp_path.glob("tickwatch*")) == []

    # Figures may differ in their last digit from one processor to another.
    shown = README.read_text().partition("$ make demo\n...\n")[2].partition("```")[0]
    assert "EVENT" in shown
    for part in shown.split("...\n"):
        assert re.sub(r"[\d.\s]+", " ", part) in re.sub(r"[\d.\s]+", " ", done.stdout)
