"""The commands that look after a service: keys and backups."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from tickwatch_service.cli.flags import Config

DataDir = Annotated[
    Path | None, Option(metavar="DIR", help="The service's folder. [tickwatch-data]")
]
KeysFile = Annotated[Path | None, Option(metavar="FILE", help="[keys.json in the data folder]")]

keys = Typer(help="Make, list and revoke API keys.", rich_markup_mode=None)


def _keys_path(config: Path | None, data_dir: Path | None, keys_file: Path | None) -> Path:
    from tickwatch_service.settings import serve_settings

    return serve_settings(config, os.environ, data_dir=data_dir, keys_file=keys_file).keys_path


@keys.command()
def create(
    name: Annotated[str, Argument(metavar="NAME", help="Who or what will use it.")],
    scope: Annotated[list[str], Option(help="ingest, read, operate or admin. Repeatable.")],
    prefix: Annotated[str, Option(help="Only streams whose id starts with this.")] = "",
    keys_file: KeysFile = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print a new key. It cannot be shown again."""
    from tickwatch_service.access import create_key

    scopes = [one for given in scope for one in given.split(",")]
    print(create_key(_keys_path(config, data_dir, keys_file), name, scopes, prefix))


@keys.command("list")
def show(keys_file: KeysFile = None, data_dir: DataDir = None, config: Config = None) -> None:
    """List the keys, without their secrets."""
    from tickwatch_service.access import read_keys

    path = _keys_path(config, data_dir, keys_file)
    lines = [
        f"{key.name:20} {','.join(key.scopes):20} {key.prefix + '*':20} {key.created_at}"
        for key in read_keys(path)
    ]
    print("\n".join(lines) or f"There are no keys in {path}")


@keys.command()
def revoke(
    name: Annotated[str, Argument(metavar="NAME")],
    keys_file: KeysFile = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Remove a key. A running service refuses it within a second."""
    from tickwatch_service.access import revoke_key

    revoke_key(_keys_path(config, data_dir, keys_file), name)
    print(f"Revoked {name}")


def backup(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE.rdb", help="The file to write.")
    ],
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Save a snapshot of a running service's embedded Valkey."""
    from tickwatch_service.cli.output import check_targets
    from tickwatch_service.store.backup import back_up

    check_targets([output], [])
    back_up(_embedded_folder(config, data_dir), output)
    print(f"Wrote {output}")


def restore(
    file: Annotated[Path, Argument(metavar="FILE.rdb", help="Written by backup.")],
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Make a new data folder from a backup."""
    from tickwatch_service.store.backup import restore

    folder = _embedded_folder(config, data_dir)
    restore(file, folder)
    print(f"Restored {file} into {folder}")


def _embedded_folder(config: Path | None, data_dir: Path | None) -> Path:
    from tickwatch import InputError
    from tickwatch_service.settings import serve_settings

    settings = serve_settings(config, os.environ, data_dir=data_dir)
    if settings.redis_url and not data_dir:
        raise InputError("this is for the embedded Valkey; use your Redis's own snapshots")
    return settings.data_dir
