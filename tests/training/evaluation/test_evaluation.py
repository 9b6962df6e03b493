import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from plants import run
from processes import refusal, tickwatch
from tickwatch import InputError
from tickwatch_training import Fault, Run, evaluate, read_runs, train
from tickwatch_training.evaluation import detect_each, figures, tally


def test_each_figure_on_a_run_worked_by_hand():
    alarm = [c == "#" for c in "..#...##.##........."]
    results = pl.DataFrame(
        {
            "score": [None, *(2.0 if on else 0.5 for on in alarm[1:])],
            "alarm": alarm,
            "sensors": ["b|a" if on else "" for on in alarm],
        }
    )
    faults = [Fault(5, 9, ["a"]), Fault(15, 16)]
    assert figures([tally([Run(None, faults)], [results])]) == pytest.approx(
        {
            **{"tp": 3, "fp": 2, "fn": 4, "tn": 11, "recall": 3 / 7, "far": 2 / 13, "f1": 1 / 2},
            **{"found": 1 / 2, "event_f1": 1 / 2, "fc1": 6 / 11, "false/1k": 1000 / 13},
            **{"per_fault": 2, "delay": 1, "top1": 0, "top3": 1},
            **{"told": 1 / 2, "told_f1": 1 / 2, "calls/1k": 1000 / 13, "repeats": 2},
            "s": (1 - (1 / 5 + 1) / 2) / 2 + (3 / 7 + 11 / 13) / 4,
            "auc_pr": 3 / 7 * 3 / 5 + 4 / 7 * 7 / 19,
            "roc_auc": (3 * (11 + 2 / 2) + 4 * (1 + 10 / 2)) / (7 * 13),
        }
    )


def test_what_the_labels_cannot_tell_is_none(bundle):
    found = evaluate(bundle, [Run(run(100), [])])
    assert (found["far"], found["recall"], found["auc_pr"], found["delay"]) == (0, None, None, None)


@pytest.fixture
def folder(tmp_path, eventful, bundle):
    rows = np.arange(len(eventful))
    label = pl.Series("fault", ((rows >= 100) & (rows < 160)) | (rows >= 300)).cast(int)
    eventful.with_columns(label).write_csv(tmp_path / "run.csv")
    (tmp_path / "faults.csv").write_text(
        "run,first,last,sensors\nrun,100,159,pump_vibration\nrun,300,349,outlet_flow|a b\n"
        "other,1,2,\n"
    )
    bundle.save(tmp_path / "a.tw")
    bundle.save(tmp_path / "b.tw")
    return tmp_path


def test_labels_come_from_a_file_or_a_column(folder):
    [listed] = read_runs([folder])
    [marked] = read_runs([folder / "run.csv"], label="fault")
    assert listed.faults == [
        Fault(100, 159, ["pump_vibration"]),
        Fault(300, 349, ["outlet_flow", "a b"]),
    ]
    assert marked.faults == [Fault(100, 159), Fault(300, 349)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("run,from,to\nrun,1,2\n", "needs the columns"),
        ("run,first,last\nrun,1,350\n", "rows 0 to 349"),
        ("run,first,last\nrun,1,2\nrnu,5,9\n", "the run 'rnu'.*did you mean 'run'"),
        ("run,first,last\nRUN.CSV,5,9\n", "the run 'RUN.CSV'.*did you mean 'run'"),
    ],
)
def test_bad_labels_are_refused(folder, bundle, content, message):
    (folder / "faults.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        evaluate(bundle, read_runs([folder]))


def test_the_list_may_cover_a_run_with_a_like_name_that_was_not_asked_for(folder):
    (folder / "run2.csv").touch()
    (folder / "faults.csv").write_text("run,first,last\nrun,1,2\nrun2,5,9\n")
    [only] = read_runs([folder / "run.csv"])
    assert only.faults == [Fault(1, 2, [])]


def test_the_command_compares_bundles(folder):
    lines = [
        " ".join(line.split())
        for line in tickwatch("evaluate", "a.tw", "b.tw", ".", cwd=folder).stdout.splitlines()
    ]
    assert lines[0] == "1 run with 2 faults"
    assert lines[3] == "told 1.000 1.000 share of faults for which a new event opened"
    leading = [line.split()[0] for line in lines[3:9]]
    assert leading == ["told", "calls/1k", "told_f1", "far", "repeats", "delay"]
    assert "found 1.000 1.000 share of faults with an alarm" in lines
    assert "b.tw alarm no alarm" in lines
    dull = tickwatch("evaluate", "a.tw", "run.csv", "--json", "--sensitivity", 0.1, cwd=folder)
    assert json.loads(dull.stdout)["a.tw"]["found"] == 0
    assert json.loads(dull.stdout)["a.tw"]["told"] == 0
    assert "no run to measure on" in refusal(tickwatch("evaluate", "a.tw", cwd=folder))


@pytest.mark.parametrize("name", ["tep", "batadal", "river", "smap"])
def test_the_figures_agree_with_the_reference_scorer(public_data, tmp_path, name):
    scorer = public_data.parent / "score.py"
    if not scorer.exists():
        pytest.skip("there is no score.py beside the data")
    tallies = []
    for plant in sorted((public_data / name).iterdir()):
        runs = read_runs([plant])
        context = ["cmd*"] if name == "smap" else []
        results = detect_each(train(plant / "train.csv", context=context), runs)
        tallies.append(tally(runs, results))
        out = tmp_path / name / plant.name
        out.mkdir(parents=True)
        for one, result in zip(runs, results, strict=True):
            result.cast({"alarm": int}).write_csv(out / one.table.files[0])
    header, row = subprocess.check_output(
        [sys.executable, scorer, public_data, tmp_path, "--told"], text=True
    ).splitlines()
    theirs = dict(zip(header.split(), map(float, row.split()[1:]), strict=True))
    assert {"told", "told_f1", "calls/1k", "repeats"} <= set(theirs)
    ours = figures(tallies)
    if name == "smap":  # no sensors are labelled, for which the scorer prints 0
        assert (ours["top1"], ours["top3"]) == (None, None)
        del theirs["top1"], theirs["top3"]
    assert {figure: ours[figure] for figure in theirs} == pytest.approx(theirs, abs=6e-4)
