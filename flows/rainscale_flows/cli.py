"""The `rainscale` command."""

import atexit
import gc
import io
import sys

import typer

from rainscale.environment import drop_blank_variables, keep_blas_serial
from rainscale.errors import RainscaleError
from rainscale_flows.commands import (
    crops,
    demo,
    fetch,
    forecasts,
    inputs,
    outlook,
    projections,
    unattended,
    upkeep,
    verification,
)
from rainscale_flows.commands.shell import LogFormatOption

app = typer.Typer(
    help="Turn coarse seasonal rainfall forecasts into local daily rain.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for group in (
    demo,
    inputs,
    fetch,
    forecasts,
    outlook,
    unattended,
    upkeep,
    verification,
    crops,
    projections,
):
    app.add_typer(group.app)


@app.callback()
def common(log_format: LogFormatOption = None) -> None:
    pass


def main() -> None:
    drop_blank_variables()
    keep_blas_serial()
    from rainscale.core.logs import configure_logs, report_error

    # Imports make millions of lasting objects. Searching those for cycles takes over a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not fail a command that has done its work.
        sys.stdout.reconfigure(errors="backslashreplace")
    configure_logs(json_lines=False, bars=True)
    try:
        app()
    except RainscaleError as error:
        report_error(str(error))
        sys.exit(error.exit_status)
