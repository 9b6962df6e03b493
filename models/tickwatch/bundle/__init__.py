"""One trained detector in one file: a zip of a manifest, an ONNX graph and arrays."""

import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from tickwatch.arrays import F32
from tickwatch.bundle.manifest import FORMAT, STATISTICS, THRESHOLD_WEIGHTS, Manifest
from tickwatch.bundle.structure import Structure
from tickwatch.errors import BundleError, first_problem, quoted
from tickwatch.saving import write_whole

MAX_UNPACKED = 256 << 20
MAX_MANIFEST = 8 << 20
_MEMBER = re.compile(
    r"manifest\.json|(model|forecast)\.onnx|arrays/(\w+/)?\w[\w.]*\.npy|arrays/(\w+/)?"
)
ANY = -1


@dataclass(frozen=True, eq=False)
class Bundle:
    manifest: Manifest
    graph: bytes = field(repr=False)
    arrays: Mapping[str, F32] = field(repr=False)
    """Those that `_expected_shapes` names for the detector; the rest for fine-tuning."""
    decoder: bytes | None = field(default=None, repr=False)
    """A graph that forecasts the whole horizon at once, in place of views."""

    def changed(self, **fields: Any) -> Self:
        """With these fields in its manifest."""
        return replace(self, manifest=self.manifest.model_copy(update=fields))

    def with_arrays(self, **arrays: F32) -> Self:
        return replace(self, arrays={**self.arrays, **arrays})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise BundleError(f"cannot read the bundle {path}: {error.strerror}") from None
        return cls.from_bytes(data, str(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_whole(Path(path), self.to_bytes())

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "the bundle") -> Self:
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_size(archive)
                manifest = _read_manifest(_unpacked(archive, "manifest.json"), name)
                _check_names(archive)  # after the version: a later format may have other members
                decoder = None
                if "forecast.onnx" in archive.namelist():
                    decoder = _unpacked(archive, "forecast.onnx")
                bundle = cls(
                    manifest=manifest,
                    graph=_unpacked(archive, "model.onnx"),
                    arrays=_read_arrays(archive),
                    decoder=decoder,
                )
            bundle._check_arrays()
        except ValidationError as error:
            cause = f"manifest.json: {first_problem(error)}"
        except KeyError as error:
            cause = error.args[0]
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            MemoryError,
            OSError,
            RuntimeError,
            ValueError,
        ) as error:
            cause = str(error) or "it is cut short"
        else:
            return bundle
        raise BundleError(f"{name} is damaged or is no bundle ({cause}); copy or train it again")

    def to_bytes(self) -> bytes:
        members = {"manifest.json": self.manifest.model_dump_json(indent=1).encode()}
        members["model.onnx"] = self.graph
        if self.decoder:
            members["forecast.onnx"] = self.decoder
        for name, array in self.arrays.items():
            packed = io.BytesIO()
            np.save(packed, array, allow_pickle=False)
            members[f"arrays/{name}.npy"] = packed.getvalue()
        whole = io.BytesIO()
        with zipfile.ZipFile(whole, "w") as archive:
            for name, content in members.items():
                # A bare ZipInfo has a fixed date, so equal bundles have equal bytes.
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return whole.getvalue()

    def _expected_shapes(self) -> dict[str, tuple[int, ...]]:
        views = len(self.manifest.views)
        sensors = len(self.manifest.sensors)
        watched = self.manifest.watched
        shapes: dict[str, tuple[int, ...]] = {
            "limits": (views, STATISTICS, watched),
            "gain": (sensors, views, watched),
            "effects": (watched, views, watched),
            "combinations": (ANY, len(self.manifest.actuators)),
            "held_out_scores": (ANY,),
        }
        shapes |= Structure.shapes(sensors)
        if forecasting := self.manifest.forecasting:
            shapes["forecast_errors"] = (len(forecasting.coverage), forecasting.horizon, watched)
        if "threshold_network" in self.arrays:
            shapes["threshold_network"] = (THRESHOLD_WEIGHTS,)
        return shapes

    def _check_arrays(self) -> None:
        for name, shape in self._expected_shapes().items():
            array = self.arrays.get(name)
            fits = array is not None and shape in (array.shape, (ANY, *array.shape[1:]))
            if not fits or not np.isfinite(self.arrays[name]).all():
                raise ValueError(f"arrays/{name}.npy does not fit the manifest")
        if not len(self.arrays["held_out_scores"]):
            raise ValueError("arrays/held_out_scores.npy is empty")
        if (self.arrays["limits"] <= 0).any():
            raise ValueError("arrays/limits.npy holds a limit that is not positive")
        structure = Structure.of(self.arrays)
        links = np.concatenate([structure.parents, structure.neighbours], axis=1)
        sensors = len(self.manifest.sensors)
        if links.min() < -1 or links.max() >= sensors or (structure.tables <= 0).any():
            raise ValueError("arrays/structure does not fit the manifest")


def is_bundle(path: Path) -> bool:
    """Whether the file claims to be one. It may still be damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "manifest.json" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _check_size(archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("it is packed in a way whose size cannot be bounded")
    if sum(member.file_size for member in members) > MAX_UNPACKED:
        raise ValueError(f"it unpacks to more than {MAX_UNPACKED >> 20} MB")
    if archive.getinfo("manifest.json").file_size > MAX_MANIFEST:
        raise ValueError(f"its manifest unpacks to more than {MAX_MANIFEST >> 20} MB")


def _check_names(archive: zipfile.ZipFile) -> None:
    """Nothing is unpacked to disk here, but a user may do so."""
    for name in archive.namelist():
        if not _MEMBER.fullmatch(name):
            raise ValueError(f"{quoted(name)} has no place in one")


def _unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member's stated size may be a lie, and a read with no bound would inflate all of it."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _read_manifest(text: bytes, name: str) -> Manifest:
    fields = json.loads(text)
    version = fields.get("format") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise ValueError("manifest.json has no format version")
    if version > FORMAT:
        raise BundleError(
            f"{name} has format {version}, and this release reads up to {FORMAT}; upgrade Tickwatch"
        )
    manifest = Manifest.model_validate(fields)
    if version < FORMAT:  # format 2 only added fields, which have defaults
        provenance = manifest.provenance.model_copy(update={"format": 1})
        return manifest.model_copy(update={"format": FORMAT, "provenance": provenance})
    return manifest


def _read_arrays(archive: zipfile.ZipFile) -> dict[str, F32]:
    return {
        name.removeprefix("arrays/").removesuffix(".npy"): np.asarray(
            np.load(io.BytesIO(_unpacked(archive, name)), allow_pickle=False), np.float32, "C"
        )
        for name in archive.namelist()
        if name.startswith("arrays/") and name.endswith(".npy")
    }
