import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import onnx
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


def with_member(bundle, name, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(bundle.to_bytes()), "a", method) as archive:
        archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize("name", ["../up.npy", "/root.npy", "arrays/../../up.npy", "run.sh"])
def test_a_path_that_has_no_place_in_a_bundle_is_refused(tiny, name):
    with pytest.raises(BundleError, match="has no place"):
        Bundle.from_bytes(with_member(tiny, name, b"x"))


def test_what_unpacks_to_too_much_is_refused(tiny):
    with pytest.raises(BundleError, match="more than 256 MB"):
        Bundle.from_bytes(with_member(tiny, "arrays/large.npy", bytes(257 << 20)))
    with pytest.raises(BundleError, match="cannot be bounded"):
        Bundle.from_bytes(with_member(tiny, "arrays/large.npy", b"x", zipfile.ZIP_BZIP2))
    boast = npy(np.zeros(1))(None).replace(b"(1,), }" + b" " * 12, b"(9999999999999,), }")
    with pytest.raises(BundleError, match="damaged"):
        Bundle.from_bytes(with_member(tiny, "arrays/large.npy", boast))


def test_a_graph_may_not_read_other_files(tiny, tmp_path, monkeypatch):
    model = onnx.load_from_string(tiny.graph)
    onnx.save(
        model,
        tmp_path / "m.onnx",
        save_as_external_data=True,
        location="own.bin",
        size_threshold=64,
    )
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BundleError, match="data in other files"):
        Detector(replace(tiny, graph=(tmp_path / "m.onnx").read_bytes()))


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("extra = com.microsoft.Gelu(windows)", "operator from 'com.microsoft'"),
        (
            "extra = Loop(many, , windows) <body = again (int64 i, bool on, float[] x)"
            " => (bool still, float[] y) { still = Identity(on) y = Neg(x) }>",
            "loop or a branch",
        ),
        ("huge = ConstantOfShape(vast) extra = ReduceSum<keepdims = 0>(huge)", "unsafe"),
    ],
)
def test_a_graph_may_not_run_for_ever_or_take_all_memory(tiny, nodes, message):
    model = onnx.parser.parse_model(f"""
        <ir_version: 9, opset_import: ["": 18, "com.microsoft": 1]>
        g (float[batch, 16, 1] windows)
            => (float[batch, 4, 1] expected, float[batch, 4, 1] deviation)
        <int64 many = {{3}}, int64[1] vast = {{600000000}}, int64[4] rows = {{0, 1, 2, 3}}>
        {{ {nodes} all = Add(windows, extra) expected = Gather<axis = 1>(all, rows)
           deviation = Neg(expected) }}""")
    with pytest.raises(BundleError, match=message):
        Detector(replace(tiny, graph=model.SerializeToString()))
