"""The architecture page's map and path are those of the code."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
PACKAGES = ["service/tickwatch_service", "training/tickwatch_training", "models/tickwatch"]


@pytest.mark.parametrize("package", PACKAGES)
def test_the_map_has_the_layers_that_are_enforced(package):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    [layers] = [
        contract["layers"]
        for contract in project["tool"]["importlinter"]["contracts"]
        if contract.get("containers") == [Path(package).name]
    ]
    section = PAGE.partition(f"`{package}`\n")[2].partition("\n#")[0]
    first_cells = re.findall(r"(?m)^\| (`.+?) \|", section)
    mapped = [re.findall(r"`(\w+)(?:/|\.py)`", cell) for cell in first_cells]
    assert mapped == [layer.split(" | ") for layer in layers if layer != "__main__"]


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_at_most_eight_loose_modules(package):
    assert len(list((ROOT / package).glob("[a-z]*.py"))) <= 8


def test_each_step_of_a_reading_is_in_the_file_that_is_named():
    steps = re.findall(r"(?m)^\| \[.+?\]\((.+?)\) \| (.+?) \|", PAGE)
    assert len(steps) > 20
    for path, functions in steps:
        source = (ROOT / "docs" / path).read_text(encoding="utf-8")
        for function in re.findall(r"`(\w+)`", functions):
            assert f"def {function}(" in source, f"{path} has no {function}"
