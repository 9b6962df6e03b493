"""Write the public surface of a release: `python tests/surface/record.py tests/surface/N.txt`.

It records whichever Tickwatch this Python imports. The file of a release is never written again.
"""

import sys
import tempfile
from pathlib import Path

import polars as pl

sys.path.insert(0, str(Path(__file__).parents[1]))

import tickwatch
import tickwatch.tables
import tickwatch_training
from surface.commands import application, command_facts, entry_point
from surface.configuration import configuration_model, setting_facts, variable_facts
from surface.facts import as_text
from surface.library import column_facts, library_facts, name_facts
from surface.serving import service_facts

STORED = Path(__file__).parents[1] / "formats" / "1"
BUNDLE = STORED / "pump.tw"
RUN = STORED / "run.csv"


def python_surface(folder):
    yield from library_facts([tickwatch, tickwatch.tables, tickwatch_training])
    detector = tickwatch.Detector(BUNDLE)
    yield from column_facts("Detector.detect()", detector.detect(RUN))
    yield from column_facts("Detector.forecast()", detector.forecast())
    yield from column_facts("Detector.flush()", detector.flush())
    yield from name_facts("Detector()", vars(detector))
    yield from name_facts("Event.to_json()", detector.events[0].to_json())

    labelled = folder / "labelled.csv"
    faulty = pl.int_range(pl.len()).is_between(120, 149).cast(int)
    pl.read_csv(RUN).with_columns(anomaly=faulty).write_csv(labelled)
    runs = tickwatch_training.read_runs([labelled], label="anomaly")
    yield from name_facts("evaluate()", tickwatch_training.evaluate(detector.bundle, runs))


def command_surface(folder):
    return command_facts(application())


def settings_surface(folder):
    model = configuration_model()
    keys = model.model_fields["serve"].annotation.model_fields
    main = entry_point()
    return setting_facts(model) + variable_facts(keys, lambda: main(["keys", "list"]))


def service_surface(folder):
    return service_facts(folder, BUNDLE, pl.read_csv(RUN, try_parse_dates=True))


PARTS = {
    python_surface: ("python", "result"),
    command_surface: ("command",),
    settings_surface: ("setting", "variable"),
    service_surface: ("route", "answer", "alert", "metric"),
}
"""Each takes a scratch folder, and gives the facts whose lines start with these words."""


def record(file):
    if file.exists():
        sys.exit(f"{file} exists, and a release's surface never changes; name a new file")
    with tempfile.TemporaryDirectory() as scratch:
        facts = [fact for part in PARTS for fact in part(Path(scratch))]
    file.write_text(as_text(facts), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
