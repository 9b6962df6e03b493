"""The bundles that `serve` is given on its command line."""

import logging
from pathlib import Path

from tickwatch import Bundle, InputError
from tickwatch.detection.pipeline import Pipeline
from tickwatch.errors import quoted
from tickwatch_service.names import from_file_name
from tickwatch_service.registry.models import digest_of
from tickwatch_service.service import Service
from tickwatch_service.store.models import newest_upload

log = logging.getLogger(__name__)


def read_bundles(paths: list[Path]) -> dict[str, bytes]:
    """All are checked before any is stored."""
    bundles: dict[str, bytes] = {}
    for path in paths:
        Pipeline(Bundle.load(path))
        name = from_file_name(path.stem)
        content = path.read_bytes()
        if bundles.setdefault(name, content) != content:
            raise InputError(f"two bundles would both be the model {quoted(name)}; rename one file")
    return bundles


async def install(service: Service, bundles: dict[str, bytes]) -> None:
    for name, bundle in bundles.items():
        # Starting again with the same file must not undo a later upload.
        known = await service.store.models.versions(name)
        if digest_of(bundle) not in {version.digest for version in known.values()}:
            await service.models.add(name, bundle)
    await service.rollouts.roll_out()  # also finishes one that a crash cut short
    for name in await service.store.models.names():
        log.info("Model %s: version %s", name, newest_upload(await service.models.versions(name)))
