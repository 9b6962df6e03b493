import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwatch import Bundle, BundleError, Detector
from tickwatch_training import train


def rewritten(bundle, member, change):
    """The bundle's bytes with one member changed, or left out if `change` gives None."""
    with (
        zipfile.ZipFile(io.BytesIO(bundle.to_bytes())) as source,
        zipfile.ZipFile(out := io.BytesIO(), "w") as target,
    ):
        for name in source.namelist():
            content = change(source.read(name)) if name == member else source.read(name)
            if content is not None:
                target.writestr(name, content)
    return out.getvalue()


def with_fields(**fields):
    return lambda text: json.dumps(json.loads(text) | fields)


def npy(array):
    np.save(out := io.BytesIO(), array)
    return lambda _: out.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("manifest.json", lambda _: None, "no item named 'manifest.json'"),
        ("manifest.json", lambda _: "{", "damaged"),
        ("manifest.json", lambda _: "[]", "no format version"),
        ("manifest.json", with_fields(format=99), "format 99.*upgrade Tickwatch"),
        ("manifest.json", with_fields(interval=0), "manifest.json: interval"),
        ("manifest.json", with_fields(window=5), "model.onnx is damaged"),
        ("model.onnx", lambda graph: graph[:200], "model.onnx is damaged"),
        ("arrays/limits.npy", lambda _: None, "limits.npy does not fit"),
        ("arrays/gain.npy", npy(np.ones((2, 2))), "gain.npy does not fit"),
        ("arrays/gain.npy", npy(np.array([{}], object)), "allow_pickle"),
    ],
)
def test_a_damaged_bundle_is_refused_with_its_cause(bundle, member, change, message):
    with pytest.raises(BundleError, match=message):
        Detector(Bundle.from_bytes(rewritten(bundle, member, change)))


@pytest.fixture(scope="module")
def tiny():
    return train(np.random.default_rng(0).normal(size=(120, 1)))


@given(data=st.data())
def test_a_changed_byte_is_refused_or_does_no_harm(tiny, data):
    content = bytearray(tiny.to_bytes())
    # Negative places are in the zip's directory, which no checksum covers.
    content[data.draw(st.integers(-600, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        loaded = Bundle.from_bytes(bytes(content))
    except BundleError:
        return
    assert (loaded.manifest, loaded.graph) == (tiny.manifest, tiny.graph)
    np.testing.assert_array_equal(loaded.arrays["limits"], tiny.arrays["limits"])


def test_a_bundle_holds_only_plain_data(any_bundle):
    with zipfile.ZipFile(io.BytesIO(any_bundle.to_bytes())) as archive:
        others = [name for name in archive.namelist() if not name.endswith(".npy")]
    assert others == ["manifest.json", "model.onnx"]
    assert b"site-packages" not in any_bundle.graph
    assert any_bundle.arrays["normal"].shape[-1] == len(any_bundle.manifest.sensors)
    assert any(name.startswith("weights/") for name in any_bundle.arrays)
