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
    "2": {
        "keys.json": "25454fba564b994509e54edb88c046acad4c7ae0b6699dd82170247e3d7c9deb",
        "lasting.csv": "1d2222b0c3b84c662d5c2c32d24d6b9a79f17c37f8e594f4e6a3e2dfbbe0e255",
        "lasting.state": "a88cfd86807e312413a54162f2211c2f03b3c0cc64fec6a86ac6687606d5a0cb",
        "lasting.tw": "c7d0b8ce1ba2ffbb09a76b9297593671126b409a6b3f8d9183c05c2cdaf584d5",
        "network.csv": "912ff554ac939f1ce1dc8f87b74e060f4f261de279390fbf208e7e675ff523c8",
        "network.tw": "d93d348fd371fbc3f7f32fe034e2c68933cb404910e3db88d59484e17581ce69",
        "pump.tw": "0554b1a03ffc45ba5cb155d399fe6c3e24c6b353a0ba1ce1197cf29e4281d377",
        "redis.jsonl": "40bd1bcbda16f1c2028336f3adbe95d574c4ccafa8ad5baf4b6d5f11f52687b0",
        "results.csv": "2273d72507b77e32ea89310eb7922e7335fb4ef6803af9469b0d3a52ba750061",
        "run.csv": "735d43d2ff6e932c57231616cbc714edaee5a8f969c1f9a65896349b54f38dff",
        "tickwatch.toml": "3c73ce25e4e11ef13a50d4db8ab0a4c22f31dd473a40fbea2226cd4911dda59d",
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
