"""The tutorial's commands, read from the page, give the output that the page shows."""

import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

from processes import PATIENCE, Service, needed, tickwatch

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
EXPORTS = ["history.csv", "today.csv", "yesterday.csv"]
USUAL_PORT = ":8000"


def steps_of(page):
    """Each `console` block is a command after `$`, with its indented lines, and then its output."""
    for block in re.findall(r"^```console\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        command, output = re.fullmatch(r"\$ (.*\n(?: .*\n)*)((?:.*\n)+)", block).groups()
        yield command.strip(), output.strip()


def shows(shown, printed):
    """Whether the two are the same, where `...` stands for any text."""
    pattern = ".*".join(re.escape(part) for part in shown.split("..."))
    return re.fullmatch(pattern, printed.strip(), re.DOTALL)


def run(command):
    program, *arguments = shlex.split(command)
    if program == "tickwatch":
        done = tickwatch(*arguments)
    else:
        done = subprocess.run(
            [program, *arguments], capture_output=True, text=True, timeout=PATIENCE
        )
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return done.stdout


def test_the_tutorial_runs_as_it_is_written(tmp_path, monkeypatch):
    needed("curl", "curl")
    for name in EXPORTS:
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")

    service = None
    with ExitStack() as stack:
        for command, shown in steps_of(page):
            if command.startswith("tickwatch serve"):
                service = stack.enter_context(Service(*shlex.split(command)[2:]))
                printed = "\n".join(service.banner).replace(f":{service.port}", USUAL_PORT)
            elif command.startswith("tickwatch replay"):
                printed = run(f"{command} --url {service.url}")
            elif command.startswith("curl"):
                printed = run(command.replace(USUAL_PORT, f":{service.port}"))
            else:
                printed = run(command)
            assert shows(shown, printed), f"{command}\nprinted:\n{printed}\nand not:\n{shown}"
        [event] = service.events("pump-1")

    assert event["state"] == "open"
    assert event["alarm_state"] == "acknowledged"
    assert "pump_speed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_example_of_evaluating_runs_as_it_is_written(tmp_path, monkeypatch):
    for name in [*EXPORTS, "faults.csv"]:
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    run("tickwatch train history.csv -o pump.tw --timezone Europe/Berlin")
    steps = list(steps_of((ROOT / "docs/evaluating.md").read_text(encoding="utf-8")))
    assert steps
    for command, shown in steps:
        printed = run(command)
        assert shows(shown, printed), f"{command}\nprinted:\n{printed}\nand not:\n{shown}"


def test_the_exports_are_those_that_the_script_makes(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_exports.py"))["main"](tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == EXPORTS
    for name in EXPORTS:
        is_same = (tmp_path / name).read_bytes() == (EXAMPLES / name).read_bytes()
        assert is_same, f"run examples/make_exports.py for {name}, and check the tutorial"
