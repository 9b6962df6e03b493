"""The files under docker/ and deploy/, as far as they can be checked with no engine to run them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from processes import environment, needed, tickwatch
from tickwatch_service.settings import ServeSettings

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    succeed(BIN / "hadolint", ROOT / "docker/Dockerfile")


@pytest.mark.parametrize("overlay", ["base", "gpu"])
def test_the_manifests_build_and_fit_the_kubernetes_schemas(tmp_path, overlay):
    shutil.copytree(ROOT / "deploy/kubernetes", tmp_path, dirs_exist_ok=True)
    (secrets := tmp_path / "base/secrets").mkdir(exist_ok=True)
    for name in ("redis-url", "keys.json"):
        (secrets / name).write_text("secret")
    built = succeed(BIN / "kubectl", "kustomize", tmp_path / overlay)
    (tmp_path / "built.yaml").write_text(built)
    assert "WARN" not in succeed(BIN / "kubernetes-validate", "--strict", tmp_path / "built.yaml")

    found = {(part["kind"], part["metadata"]["name"]): part for part in yaml.safe_load_all(built)}
    assert {("HorizontalPodAutoscaler", "tickwatch"), ("PodDisruptionBudget", "tickwatch")} < set(
        found
    )
    pod = found["Deployment", "tickwatch"]["spec"]["template"]["spec"]
    [container] = pod["containers"]
    assert ("Secret", container["env"][0]["valueFrom"]["secretKeyRef"]["name"]) in found
    assert ("nvidia.com/gpu" in container["resources"]["limits"]) == (overlay == "gpu")
    assert tickwatch(*container["args"], "--help").returncode == 0


def test_the_compose_file_is_consistent_and_its_key_step_can_be_repeated(tmp_path):
    compose = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())
    assert {"redis", "tickwatch", "worker", "prometheus", "grafana"} < set(compose["services"])
    for service in compose["services"].values():
        assert set(service.get("depends_on", [])) < set(compose["services"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (ROOT / "docker" / source).exists()

    step = compose["services"]["scrape-key"]["command"][0].replace("/scrape", str(tmp_path))
    variables = environment(TICKWATCH_DATA_DIR=str(tmp_path), PATH=f"{BIN}:/usr/bin:/bin")
    succeed("sh", "-c", f"({step}) && ({step})", env=variables)
    assert re.fullmatch(r"tw_\S+\n", (tmp_path / "key").read_text())


def test_the_systemd_unit_is_valid(tmp_path):
    unit = (ROOT / "deploy/systemd/tickwatch.service").read_text()
    (file := tmp_path / "tickwatch.service").write_text(
        unit.replace("/opt/tickwatch/bin", str(BIN))
    )
    assert "tickwatch.service" not in succeed(needed("systemd-analyze", "systemd"), "verify", file)


def test_every_variable_is_a_setting():
    files = [
        p for folder in ("docker", "deploy") for p in (ROOT / folder).rglob("*") if p.is_file()
    ]
    used = {name for file in files for name in re.findall(r"TICKWATCH_(\w+)", file.read_text())}
    assert used
    assert {name.lower() for name in used} <= set(ServeSettings.model_fields)
