"""The life of a service: start, serve, and stop with nothing lost or left behind."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import uvicorn

from tickwatch import InputError
from tickwatch.runtime import choose_device
from tickwatch_service.access import read_keys
from tickwatch_service.api import create_app
from tickwatch_service.api.protocol import BoundedHead
from tickwatch_service.delivery.process import runners
from tickwatch_service.ingest.metrics import SHARED_FOLDER
from tickwatch_service.processes import logs
from tickwatch_service.processes.preloading import install, read_bundles
from tickwatch_service.service import Service, open_service
from tickwatch_service.settings import VARIABLES, ServeSettings, as_environment
from tickwatch_service.supervision import Supervisor
from tickwatch_service.tasks import background

log = logging.getLogger(__name__)

Companion: TypeAlias = Callable[[str], Coroutine[Any, Any, None]]
"""Is given the service's URL once it is up. The service stops when this returns."""

GRACE_SECONDS = 10
LISTENER = "TICKWATCH_LISTENER"
"""The descriptor of the socket that one of several workers inherits."""


@dataclass(frozen=True)
class _Start:
    settings: ServeSettings
    redis_url: str
    listener: socket.socket
    signalled: list[int]


def serve(settings: ServeSettings, companion: Companion | None = None) -> None:
    """Run until Ctrl-C or SIGTERM."""
    inherited = os.environ.get(LISTENER)
    logs.configure(settings.log_format, quiet=bool(inherited))
    with contextlib.ExitStack() as stack:
        signalled = stack.enter_context(_noting_signals())
        choose_device(settings.device)
        _check_exposure(settings)
        bundles = read_bundles(settings.bundles)
        redis_url = stack.enter_context(_redis(settings))
        listener = socket.socket(fileno=int(inherited)) if inherited else _listen(settings)
        stack.enter_context(listener)
        start = _Start(settings, redis_url, listener, signalled)
        loop_factory = uvicorn.Config("", log_config=None).get_loop_factory()
        with asyncio.Runner(loop_factory=loop_factory) as runner:
            runner.run(_serve(start, bundles, stack, companion))
        if settings.workers > 1:
            _keep_workers(start, stack)


async def _serve(
    start: _Start,
    bundles: dict[str, bytes],
    stack: contextlib.ExitStack,
    companion: Companion | None,
) -> None:
    settings = start.settings
    async with open_service(settings, start.redis_url) as service:
        if LISTENER not in os.environ:
            await service.store.warn_of_losses()
            await install(service, bundles)
            if runners(service):
                await service.destinations.begin()
                stack.enter_context(_child("the delivery of alerts", start, "deliver"))
        if settings.worker:
            stack.enter_context(_child("the job worker", start, "worker", "--quiet"))
        url = _url(start)
        fell_back = settings.device == "auto" and service.device == "cpu"
        log.info("Device: %s%s", service.device, " (CUDA does not load)" if fell_back else "")
        log.info("Serving on %s", url)
        if settings.workers == 1 and not start.signalled:
            await _answer(service, start, url, companion)


def _url(start: _Start) -> str:
    scheme = "https" if start.settings.tls_cert else "http"
    host, port = start.listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


async def _answer(service: Service, start: _Start, url: str, companion: Companion | None) -> None:
    server = uvicorn.Server(
        uvicorn.Config(
            create_app(service),
            http=BoundedHead,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            access_log=False,
            log_config=None,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=GRACE_SECONDS,
            ssl_certfile=start.settings.tls_cert,
            ssl_keyfile=start.settings.tls_key,
        )
    )
    gc.freeze()  # or each full collection would walk every imported module, for tens of ms
    async with (
        background(service.streams.sweep_idle()),
        background(service.engine.keep_deadlines()),
        background(service.alarms.keep_shelves()),
    ):
        if companion is None:
            await server.serve([start.listener])
            return
        async with background(companion(url)) as companion_task:
            companion_task.add_done_callback(lambda _: setattr(server, "should_exit", True))
            await server.serve([start.listener])
    if not start.signalled:
        companion_task.result()


def _keep_workers(start: _Start, stack: contextlib.ExitStack) -> None:
    """They share the one socket, so connections wait in its queue while a worker is replaced."""
    descriptor = start.listener.fileno()
    variables = {
        LISTENER: str(descriptor),
        SHARED_FOLDER: stack.enter_context(
            tempfile.TemporaryDirectory(prefix="tickwatch-metrics-")
        ),
    }
    workers = [
        stack.enter_context(_child("a worker", start, "serve", pass_fds=[descriptor], **variables))
        for _ in range(start.settings.workers)
    ]
    while not start.signalled:
        time.sleep(0.05)
    for worker in workers:
        worker.stop()


def _child(
    name: str, start: _Start, *arguments: str, pass_fds: list[int] | None = None, **variables: str
) -> Supervisor:
    """Its settings go by variables: the URL may hold a password, and a command line is public."""
    alone = {"workers": 1, "worker": False, "bundles": [], "redis_url": start.redis_url}
    others = {key: value for key, value in os.environ.items() if key not in (*VARIABLES, LISTENER)}
    environment = others | as_environment(dict(start.settings) | alone) | variables
    command = [sys.executable, "-P", "-m", "tickwatch_service", *arguments]
    supervisor = Supervisor(name, command, env=environment, pass_fds=pass_fds or ())
    supervisor.restarts = True
    return supervisor


def _check_exposure(settings: ServeSettings) -> None:
    if settings.tls_key and not settings.tls_cert:
        raise InputError("--tls-key needs --tls-cert too")
    if settings.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise InputError(
                f"cannot use the certificate {settings.tls_cert} ({error.strerror}); "
                "give --tls-cert and --tls-key as a matching pair of unencrypted PEM files"
            ) from None
    if settings.exposed and LISTENER not in os.environ:
        if not read_keys(settings.keys_path):
            raise InputError(
                f"with no keys in {settings.keys_path} the service listens on loopback only, "
                f"not on {settings.host}; make one with tickwatch keys create"
            )
        if not settings.tls_cert:
            log.warning("keys cross the network in the clear; give --tls-cert, or use a TLS proxy")


def _redis(settings: ServeSettings) -> contextlib.AbstractContextManager[str]:
    if settings.redis_url:
        return contextlib.nullcontext(settings.redis_url.get_secret_value())
    if sys.platform == "win32":
        raise InputError("there is no embedded Valkey for Windows; give --redis-url")
    from tickwatch_service.store.embedded import embedded_valkey

    return embedded_valkey(settings.data_dir)


def _listen(settings: ServeSettings) -> socket.socket:
    host = settings.host
    port = settings.port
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
