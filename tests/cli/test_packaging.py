"""Install as a user would, with no extras, and run from another folder."""

import subprocess
import sys
from pathlib import Path

import pytest

from processes import environment

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.packaging


def call(*command, cwd):
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=environment())


def succeed(*command, cwd):
    done = call(*command, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_wheel_and_a_git_url_each_run_the_demo(tmp_path):
    succeed(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=ROOT)
    succeed(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    pip, command = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/tickwatch"
    for source in (next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"):
        succeed(pip, "install", "--constraint", ROOT / "requirements.lock", source, cwd=tmp_path)
        assert "EVENT" in succeed(command, "demo", "--port", "0", "--duration", "4", cwd=tmp_path)
        deep = call(command, "train", "any.csv", "-o", "b.tw", "--model", "lstm", cwd=tmp_path)
        assert deep.returncode == 2
        assert "needs torch; install Tickwatch with its extra 'deep'" in deep.stderr
        succeed(pip, "uninstall", "--yes", "tickwatch", cwd=tmp_path)
