"""The `tickwatch` command. Each command imports what it needs when it runs, so help is quick."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from tickwatch_service.cli import admin, learning, live, offline

USER_MISTAKE = 2

app = typer.Typer(
    help="Streaming anomaly detection for industrial sensors.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    learning.train,
    learning.search,
    offline.inspect,
    offline.detect,
    offline.evaluate,
    offline.forecast,
    offline.denoise,
    live.serve,
    live.worker,
    live.replay,
    live.demo,
    admin.backup,
    admin.restore,
):
    app.command()(command)
app.command(hidden=True)(live.deliver)
app.add_typer(admin.keys, name="keys")


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    *,
    show_version: Annotated[bool, typer.Option("--version", help="Show the release.")] = False,
) -> None:
    if context.invoked_subcommand is None:
        print(f"tickwatch {version('tickwatch')}" if show_version else context.get_help())


def main(arguments: list[str] | None = None) -> None:
    try:
        sys.exit(app(arguments, prog_name="tickwatch", standalone_mode=False))
    except typer.Abort:
        sys.exit(130)
    except typer.TyperException as error:
        message = f"{error.format_message().rstrip('.')}; see --help"
    except Exception as error:
        from tickwatch import TickwatchError

        if not isinstance(error, TickwatchError):
            raise
        message = str(error)
    print(f"tickwatch: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(USER_MISTAKE)
