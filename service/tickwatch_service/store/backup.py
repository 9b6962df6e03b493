"""Backing up the embedded Valkey while it runs, and making a data folder from a backup."""

import shutil
import tempfile
import time
from pathlib import Path

import redis

from tickwatch import InputError
from tickwatch_service.errors import Conflict, Unavailable
from tickwatch_service.store import keys
from tickwatch_service.store.connection import cause_of
from tickwatch_service.store.embedded import embedded_valkey, url_of_running

_LOG = "appendonlydir"


def back_up(folder: Path, target: Path) -> None:
    """A snapshot of one moment, so every stream in it agrees with its events."""
    try:
        with redis.from_url(url_of_running(folder), protocol=2) as client:
            _snapshot(client)
    except redis.RedisError as error:
        raise Unavailable(f"cannot back up {folder} ({cause_of(error)}); is it served?") from None
    partial = target.with_name(f".{target.name}.partial")
    try:
        shutil.move(folder / "dump.rdb", partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def _snapshot(client: redis.Redis) -> None:
    def status() -> dict[str, object]:
        """Once no snapshot is being written."""
        while True:
            now = client.info("persistence")
            if not now["rdb_bgsave_in_progress"]:
                return now
            time.sleep(0.05)

    before = status()["rdb_saves"]
    client.bgsave()  # which waits its turn if the log is being rewritten
    while status()["rdb_saves"] == before:
        time.sleep(0.05)
    if status()["rdb_last_bgsave_status"] != "ok":
        raise redis.RedisError("the snapshot failed; valkey.log says why")


def restore(source: Path, folder: Path) -> None:
    """The backup becomes the base of a new log, and is loaded once before it is put in place."""
    if (folder / _LOG).exists():
        raise Conflict(f"{folder} already holds data; restore into a new --data-dir")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            log = Path(scratch, _LOG)
            log.mkdir()
            shutil.copyfile(source, log / "appendonly.aof.1.base.rdb")
            (log / "appendonly.aof.manifest").write_text(
                "file appendonly.aof.1.base.rdb seq 1 type b\n"
            )
            if not _holds_our_data(Path(scratch)):
                raise InputError(f"{source} is damaged or is no backup of Tickwatch; use another")
            log.rename(folder / _LOG)
    except OSError as error:
        raise InputError(f"cannot restore {source} into {folder}: {error.strerror}") from None


def _holds_our_data(folder: Path) -> bool:
    try:
        with embedded_valkey(folder) as url, redis.from_url(url, protocol=2) as client:
            return bool(client.exists(keys.FORMAT))
    except Unavailable:
        return False
