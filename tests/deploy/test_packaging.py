"""Install as a user would, with no extras, and run from another folder."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from processes import environment, free_port
from tickwatch.runtime import cuda_loads

ROOT = Path(__file__).parents[2]
UV = f"{Path(sys.executable).with_name('uv')} --system-certs"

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
    pip = tmp_path / "venv/bin/pip"
    command = tmp_path / "venv/bin/tickwatch"
    (tmp_path / "any.csv").write_text("time,flow\n1,1.5\n")
    for source in (next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"):
        succeed(pip, "install", "--constraint", ROOT / "requirements.lock", source, cwd=tmp_path)
        assert "EVENT" in succeed(command, "demo", "--port", "0", "--duration", "4", cwd=tmp_path)
        deep = call(command, "train", "any.csv", "-o", "b.tw", "--model", "lstm", cwd=tmp_path)
        assert deep.returncode == 2
        assert "needs torch; install Tickwatch with its extra 'deep'" in deep.stderr
        succeed(pip, "uninstall", "--yes", "tickwatch", cwd=tmp_path)


def stage(name):
    """The instructions of one of the Dockerfile's stages, by kind."""
    text = (ROOT / "docker/Dockerfile").read_text().replace("\\\n", " ")
    found = defaultdict(list)
    for line in text.partition(f" AS {name}\n")[2].partition("\nFROM ")[0].splitlines():
        kind, _, rest = line.partition(" ")
        found[kind].append(rest)
    return found


def assigned(lines):
    return dict(pair.split("=", 1) for line in lines for pair in shlex.split(line))


def test_the_images_commands_install_start_and_report_health(tmp_path):
    base, cpu, cuda = map(stage, ("base", "cpu", "cuda"))
    (context := tmp_path / "src").mkdir()
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, context / name)
    succeed(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    here = {
        "PATH": f"{tmp_path}/venv/bin:{os.environ['PATH']}",
        "TICKWATCH_DATA_DIR": str(tmp_path / "data"),
        "NUMBA_CACHE_DIR": str(tmp_path / "numba"),
        "TICKWATCH_PORT": str(free_port()),
    }

    def inside(target, *command):
        variables = assigned(base["ENV"] + target["ARG"] + target["ENV"]) | here
        options = {"cwd": context, "env": environment(**variables), "text": True}
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)

    def finish(process):
        return process.communicate()[1], process.returncode

    errors, status = finish(inside(cpu, "sh", "-c", cpu["RUN"][0]))
    assert status == 0, errors
    start = [*json.loads(base["ENTRYPOINT"][0]), *json.loads(base["CMD"][0])]
    health = json.loads(base["HEALTHCHECK"][0].partition("CMD")[2])
    assert cpu["USER"] == cuda["USER"] == ["10001"]
    assert "loopback only" in finish(inside(cpu, *start))[0]
    assert finish(inside(cpu, *health))[1] == 1
    assert finish(inside(cpu, "tickwatch", "keys", "create", "me", "--scope", "admin"))[1] == 0
    with inside(cpu, *start) as service:
        try:
            next(line for line in service.stdout if "Serving on" in json.loads(line)["message"])
            assert finish(inside(cpu, *health))[1] == 0
        finally:
            service.terminate()
    assert service.returncode == 0

    # The CUDA libraries are gigabytes, so that image's install is resolved and not carried out.
    resolve = cuda["RUN"][0].replace("pip install --no-cache-dir", f"{UV} pip install --dry-run")
    errors, status = finish(inside(cuda, "sh", "-c", f"VIRTUAL_ENV={tmp_path}/venv {resolve}"))
    assert (status, "nvidia-cudnn" in errors) == (0, True), errors
    if not cuda_loads():
        assert "CUDA was asked for" in finish(inside(cuda, *start))[0]
