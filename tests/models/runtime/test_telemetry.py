"""ONNX Runtime reads its telemetry switch as it loads, so that is the moment to look at."""

import subprocess
import sys

import pytest

from processes import environment

# It stops the process before ONNX Runtime loads, so nothing is sent even if the test fails.
STOP_AT_THE_IMPORT = """
import os, sys

def report(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)

sys.addaudithook(report)
"""
COMMAND = "from tickwatch_service.cli import main; main({})"


def switch_at_the_import(program, folder, **variables):
    inherited = environment()
    inherited.pop("ORT_DISABLE_TELEMETRY", None)
    done = subprocess.run(
        [sys.executable, "-c", STOP_AT_THE_IMPORT + program],
        capture_output=True,
        text=True,
        cwd=folder,
        env=inherited | variables,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    "program",
    [
        "import tickwatch",
        "import tickwatch_training",
        COMMAND.format(["serve"]),
        COMMAND.format(["worker"]),
        COMMAND.format(["deliver"]),
    ],
    ids=["tickwatch", "training", "serve", "worker", "deliver"],
)
def test_telemetry_is_off_before_onnx_runtime_loads(program, tmp_path):
    assert switch_at_the_import(program, tmp_path) == "1"


def test_a_user_who_wants_telemetry_keeps_it(tmp_path):
    assert switch_at_the_import("import tickwatch", tmp_path, ORT_DISABLE_TELEMETRY="0") == "0"
