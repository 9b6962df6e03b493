"""The folders of released formats, which never change."""

import hashlib
from pathlib import Path

HOME = Path(__file__).parent

CHECKSUMS = {
    # Release 1 is commit 1f4d8b6.
    "1": {
        "keys.json": "25454fba564b994509e54edb88c046acad4c7ae0b6699dd82170247e3d7c9deb",
        "network.csv": "ad63457938e265bf33585c406204aef8e449449ad36ea90e91284e0dc2dcbe80",
        "network.tw": "ee5e2ba83ec94b943e1fdc78be6287bd40ca237f4e0d296b12dead8627db70ff",
        "pump.tw": "190a55489b235dfb4fba4a732e9daff133c2092de7c9d86fd62d41f886385775",
        "redis.jsonl": "3b51874cde693bdd3963c9bc2c9f1a1d198214d7c53ecfaeb1b54d2c5ad6522d",
        "results.csv": "973fdce4e124e5e6bf86f79b2b8f2e31b5a4db891666e3fb709839a842810008",
        "run.csv": "735d43d2ff6e932c57231616cbc714edaee5a8f969c1f9a65896349b54f38dff",
        "tickwatch.toml": "43738c35aa9d8060aa4906b1f5e5dfe0ef1c522be227ad7f8c6c58a9ac3dd234",
    },
}
"""The SHA-256 of each file. `.gitattributes` keeps git from converting their line ends."""


def is_released(folder):
    """Whether it is a released folder, or lies in one."""
    return any(folder.resolve().is_relative_to((HOME / name).resolve()) for name in CHECKSUMS)


def differences(folder):
    """A line for each file in which a folder differs from the released one of its name."""
    released = CHECKSUMS[folder.name]
    found = {
        file.relative_to(folder).as_posix(): hashlib.sha256(file.read_bytes()).hexdigest()
        for file in folder.rglob("*")
        if file.is_file()
    }
    lines = []
    for name in sorted(released | found):
        if name not in found:
            lines.append(f"{name} was removed")
        elif name not in released:
            lines.append(f"{name} was added")
        elif found[name] != released[name]:
            lines.append(f"{name} was changed")
    return lines
