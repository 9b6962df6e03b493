"""The commands that run a service, or talk to one."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tickwatch.events import OF_THE_PROCESS
from tickwatch_service.cli.admin import KeysFile
from tickwatch_service.cli.flags import Config, reading, with_flags

if TYPE_CHECKING:
    from tickwatch.tables import ReadOptions


def serve(
    bundles: Annotated[
        list[Path] | None,
        Argument(metavar="[BUNDLE...]", help="Each becomes a model named after its file."),
    ] = None,
    host: Annotated[str | None, Option(help="The address to listen on. [127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="0 takes any free one. [8000]")] = None,
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="For the embedded Valkey. [tickwatch-data]")
    ] = None,
    redis_url: Annotated[
        str | None, Option(metavar="URL", help="Use this Redis, not the embedded Valkey.")
    ] = None,
    device: Annotated[str | None, Option(help="auto, cpu or cuda. [auto]")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes that score. [1]")] = None,
    keys_file: KeysFile = None,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="Serve HTTPS with it.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
    log_format: Annotated[str | None, Option(help="text or json. [text]")] = None,
    worker: Annotated[
        bool | None, Option(help="Start a worker for the jobs that verdicts queue. [worker]")
    ] = None,
    config: Config = None,
) -> None:
    """Run the service. Every flag is also a TICKWATCH_* variable."""

    from tickwatch_service.processes import server
    from tickwatch_service.settings import serve_settings

    server.serve(
        serve_settings(
            config,
            os.environ,
            bundles=bundles,
            host=host,
            port=port,
            data_dir=data_dir,
            redis_url=redis_url,
            device=device,
            worker=worker,
            workers=workers,
            keys_file=keys_file,
            tls_cert=tls_cert,
            tls_key=tls_key,
            log_format=log_format,
        )
    )


def worker(
    redis_url: Annotated[str | None, Option(metavar="URL", help="The service's Redis.")] = None,
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="Or the folder of a running service.")
    ] = None,
    config: Config = None,
    *,
    quiet: Annotated[bool, Option("--quiet", help="Log only what goes wrong.")] = False,
) -> None:
    """Take the jobs that verdicts queue, apart from a service."""
    if hasattr(os, "nice"):
        os.nice(10)  # scoring comes first; and before the imports, which are a second's work

    from tickwatch_service.processes import logs
    from tickwatch_service.processes.worker import take_jobs
    from tickwatch_service.service import run_auxiliary
    from tickwatch_service.settings import serve_settings

    settings = serve_settings(config, os.environ, redis_url=redis_url, data_dir=data_dir)
    logs.configure(settings.log_format, quiet=quiet)
    run_auxiliary(settings, take_jobs)


def deliver() -> None:
    """Deliver alerts. `serve` starts this, and gives it its settings."""
    from tickwatch_service.delivery.process import deliver
    from tickwatch_service.processes import logs
    from tickwatch_service.service import run_auxiliary
    from tickwatch_service.settings import serve_settings

    settings = serve_settings(None, os.environ)
    logs.configure(settings.log_format, quiet=True)
    run_auxiliary(settings, deliver)


@with_flags(form=reading)
def replay(
    data: Annotated[Path, Argument(metavar="DATA", help="The table to send.")],
    stream: Annotated[str, Option(metavar="ID", help="Made if it does not exist.")],
    form: "ReadOptions",
    url: Annotated[str, Option(envvar="TICKWATCH_URL")] = "http://127.0.0.1:8000",
    speed: Annotated[
        float, Option(min=0, metavar="X", help="Times real time; 0 is as fast as possible.")
    ] = 0,
    model: Annotated[
        str | None, Option(metavar="NAME", help="For a new stream, if the service has several.")
    ] = None,
    api_key: Annotated[str | None, Option(metavar="KEY", envvar="TICKWATCH_API_KEY")] = None,
    ca_cert: Annotated[Path | None, Option(metavar="FILE", help="To trust for HTTPS.")] = None,
) -> None:
    """Feed a table to a running service."""
    import asyncio
    from collections import Counter

    from tickwatch.tables import as_table
    from tickwatch_service.cli.runs import print_run
    from tickwatch_service.client import connect
    from tickwatch_service.client.replay import replay
    from tickwatch_service.errors import Forbidden

    table = as_table(data, form)

    async def feed() -> None:
        statuses: Counter[str] = Counter()
        ids: dict[str, None] = {}  # of the events, once each and in order
        sentences: dict[str, str] = {}
        async with connect(url, api_key, ca_cert) as client:
            async for results in replay(client, table, stream, model, speed):
                statuses.update(result["status"] for result in results)
                ids |= {r["event_id"]: None for r in results if r["event_id"] and r["score"]}
            described = await client.call("GET", f"/v1/streams/{stream}")
            # A result names only the newest open event. A service of release 1 has no such list.
            ids |= {
                event["id"]: None
                for event in described.get("open_events", [])
                if event["kind"] in OF_THE_PROCESS
            }
            notes = [*table.notes, *described["warnings"]]
            try:
                events: list[Any] = [
                    await client.call("GET", f"/v1/events/{id}") for id in sorted(ids)
                ]
                for drift in (event["id"] for event in events if event["kind"] == "drift"):
                    explanation = await client.call("GET", f"/v1/events/{drift}/explanation")
                    sentences[drift] = explanation["sentence"]
            except Forbidden:
                events = []
                notes.append("the key may not read events, so they are not shown")
        print_run(statuses, events, sentences, notes, len(ids))

    asyncio.run(feed())


def demo(
    port: Annotated[int | None, Option(min=0, max=65535, help="[8000, or any free one]")] = None,
    duration: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Stop after feeding for this long.")
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="Another seed is another day.")] = 0,
) -> None:
    """Watch a simulated plant as faults are put into it. Needs no files."""
    from tickwatch_service.demo import show

    show.run(port, duration, seed)
