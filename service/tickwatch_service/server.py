"""The life of a serving process: start, serve, and stop with nothing lost or left behind."""

import asyncio
import contextlib
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import uvicorn

from tickwatch import Bundle, InputError
from tickwatch.errors import quoted
from tickwatch.runtime import Graph, choose_device
from tickwatch_service.api import create_app
from tickwatch_service.models import digest_of
from tickwatch_service.names import from_file_name
from tickwatch_service.service import Service, open_service
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store.models import newest_upload
from tickwatch_service.supervision import Supervisor

Companion: TypeAlias = Callable[[str], Coroutine[Any, Any, None]]
"""Is given the service's URL once it is up. The service stops when this returns."""

GRACE_SECONDS = 10


def serve(settings: ServeSettings, companion: Companion | None = None) -> None:
    """Run until Ctrl-C or SIGTERM."""
    with contextlib.ExitStack() as stack:
        signalled = stack.enter_context(_noting_signals())
        choose_device(settings.device)
        bundles = _read_bundles(settings.bundles)
        redis_url = stack.enter_context(_redis(settings))
        listener = stack.enter_context(_listen(settings.host, settings.port))
        if settings.worker:
            stack.enter_context(_worker(redis_url))
        with asyncio.Runner(loop_factory=uvicorn.Config("").get_loop_factory()) as runner:
            runner.run(_serve(settings, redis_url, listener, bundles, signalled, companion))


async def _serve(
    settings: ServeSettings,
    redis_url: str,
    listener: socket.socket,
    bundles: dict[str, bytes],
    signalled: list[int],
    companion: Companion | None,
) -> None:
    async with open_service(settings, redis_url) as service:
        await _install(service, bundles)
        if signalled:
            return
        server = uvicorn.Server(
            uvicorn.Config(
                create_app(service),
                lifespan="off",
                access_log=False,
                log_level="warning",
                timeout_keep_alive=75,
                timeout_graceful_shutdown=GRACE_SECONDS,
            )
        )
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        why = (
            " (CUDA does not load)" if (settings.device, service.device) == ("auto", "cpu") else ""
        )
        print(f"Device: {service.device}{why}\nServing on {url}", flush=True)
        if companion is None:
            await server.serve([listener])
            return
        beside = asyncio.create_task(companion(url))
        beside.add_done_callback(lambda _: setattr(server, "should_exit", True))
        await server.serve([listener])
        beside.cancel()
        await asyncio.wait([beside])
        if not signalled:
            beside.result()


async def _install(service: Service, bundles: dict[str, bytes]) -> None:
    for name, bundle in bundles.items():
        # Starting again with the same file must not undo a later upload.
        known = await service.store.models.versions(name)
        if digest_of(bundle) not in {version.digest for version in known.values()}:
            await service.models.add(name, bundle)
    for name in await service.store.models.names():
        await service.streams.roll_out(name)  # also finishes one that a crash cut short
        print(f"Model {name}: version {newest_upload(await service.models.versions(name))}")


def _read_bundles(paths: list[Path]) -> dict[str, bytes]:
    """All are checked before any is stored."""
    bundles: dict[str, bytes] = {}
    for path in paths:
        Graph(Bundle.load(path).graph)
        name, content = from_file_name(path.stem), path.read_bytes()
        if bundles.setdefault(name, content) != content:
            raise InputError(f"two bundles would both be the model {quoted(name)}; rename one file")
    return bundles


def _redis(settings: ServeSettings) -> contextlib.AbstractContextManager[str]:
    if settings.redis_url:
        return contextlib.nullcontext(settings.redis_url.get_secret_value())
    if sys.platform == "win32":
        raise InputError("there is no embedded Valkey for Windows; give --redis-url")
    from tickwatch_service.store.embedded import embedded_valkey

    return embedded_valkey(settings.data_dir)


def _worker(redis_url: str) -> Supervisor:
    # By a variable, since the URL may hold a password and anyone can read a command line.
    environment = os.environ | {"TICKWATCH_REDIS_URL": redis_url}
    command = [sys.executable, "-P", "-m", "tickwatch_service", "worker", "--quiet"]
    supervisor = Supervisor("the worker", command, env=environment)
    supervisor.restarts = True
    return supervisor


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise InputError(
            f"cannot listen on {host}:{port} ({cause}); choose another --port or --host"
        ) from None


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """uvicorn raises a signal again once it has stopped, which would skip the clean-up."""
    seen: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    previous = [signal.signal(number, lambda got, _: seen.append(got)) for number in numbers]
    try:
        yield seen
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
