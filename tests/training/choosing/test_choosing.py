import numpy as np
import pytest

from plants import run, stamped
from processes import refusal, tickwatch
from tickwatch import AlarmSettings, Bundle, Detector, InputError, PrepareSettings
from tickwatch_training import NetworkSettings, SearchSettings, kinds, search, train
from tickwatch_training.choosing.auto import best


def tried(bundle):
    return [tuple(trial.settings.values()) for trial in bundle.manifest.provenance.trials]


def test_auto_finds_that_a_coupling_which_is_not_linear_needs_a_network(monkeypatch):
    for kind in list(kinds.NETWORKS)[1:]:
        monkeypatch.delitem(kinds.NETWORKS, kind)
    random = np.random.default_rng(0)
    command = random.uniform(-2, 2, 3000)
    frame = stamped(np.stack([command**2 + random.normal(0, 0.05, 3000), command], 1), "xu")
    network = NetworkSettings(window=4, hidden=16, epochs=15, learning_rate=0.02)
    manifest = train(frame, model="auto", context=["u"], network=network).manifest
    merits = {trial.kind: trial.merit for trial in manifest.provenance.trials}
    assert list(merits) == ["multiview", "lstm", "multiview+lstm"]
    assert merits[manifest.kind] == max(merits.values()) > merits["multiview"] + 0.2


def test_the_default_stays_unless_another_is_clearly_better():
    usual = np.tile([0.0, 1.0], 75)
    lucky = np.random.default_rng(0).permutation(np.append(usual[:-10], [1.0] * 10))
    assert lucky.mean() > usual.mean() + 0.03
    assert best([usual, lucky, usual + 0.02], rows=10_000) == 0
    assert best([usual, lucky, usual + 0.06], rows=10_000) == 2
    assert best([usual, lucky, usual + 0.06], rows=400) == 0


def test_auto_keeps_to_its_budget_and_shows_its_table(tmp_path, history):
    history[:600].write_csv(tmp_path / "h.csv")
    done = tickwatch(
        "train", "h.csv", "-o", "b.tw", "--model", "auto", "--budget", 1e-3, cwd=tmp_path
    )
    [trial] = Bundle.load(tmp_path / "b.tw").manifest.provenance.trials
    assert f"* {trial.merit:5.3f}  {trial.seconds:7.1f}  multiview" in done.stdout


@pytest.mark.parametrize("method", ["grid", "random", "tpe"])
def test_a_search_goes_on_from_its_study_and_tries_nothing_twice(tmp_path, history, method):
    def searched(trials, rows=500):
        space = {"downsample": [1, 16], "difference": [False, True]}
        how = SearchSettings(method=method, trials=trials, space=space)
        return search(history[:rows, :4], search=how, study=tmp_path / "study")

    first = searched(2)
    whole = searched(9)
    assert set(tried(first)) < set(tried(whole)) == {(1, False), (1, True), (16, False), (16, True)}
    assert len(tried(whole)) == 4
    [chosen] = [trial for trial in whole.manifest.provenance.trials if trial.chosen]
    assert chosen.merit == max(trial.merit for trial in whole.manifest.provenance.trials)
    kept = whole.manifest.preparation.get("inlet_flow", PrepareSettings())
    assert (kept.downsample, kept.difference) == (1, chosen.settings["difference"])
    with pytest.raises(InputError, match="a study of other history or settings"):
        searched(9, rows=400)


def test_the_search_command_takes_its_space_from_the_file(tmp_path, history):
    history[:500, :4].write_csv(tmp_path / "h.csv")
    config = "[train.network]\nepochs = 1\n[search.space]\nhidden = [4]\nwindow = [4, 8, 1000]\n"
    (tmp_path / "c.toml").write_text(config)
    command = "search", "h.csv", "-o", "b.tw", "--model", "gdn", "--config", "c.toml"
    assert "gdn  hidden = 4, window = 8" in tickwatch(*command, cwd=tmp_path).stdout
    assert sorted(tried(Bundle.load(tmp_path / "b.tw"))) == [(4, 4), (4, 8)]
    assert "cannot use c.toml as a study" in refusal(
        tickwatch(*command, "--study", "c.toml", cwd=tmp_path)
    )
    assert (tmp_path / "c.toml").read_text() == config
    (tmp_path / "c.toml").write_text("[search.space]\nhiden = [4]")
    assert "did you mean 'hidden'" in refusal(tickwatch(*command, cwd=tmp_path))


def test_the_learned_threshold_rises_in_restless_spells_and_not_in_a_fault(bundle):
    random = np.random.default_rng(0)
    restless = np.arange(8000) // 400 % 2
    values = random.normal(size=(8000, 3)) * (1 + restless[:, None])
    values[7700:, 0] += 30
    detector = Detector(train(values[:6400], alarms=AlarmSettings(threshold="learned")))
    results = detector.detect(values[6400:])
    calm = results[1000:1200, "threshold"].mean()
    rough = results[600:800, "threshold"].mean()
    assert rough > calm + 0.1
    assert results[1305:, "alarm"].all()
    assert results[1305:, "threshold"].n_unique() == 1
    with pytest.raises(InputError, match="train with --threshold learned"):
        Detector(bundle, alarms=AlarmSettings(threshold="learned")).detect(run(5))
