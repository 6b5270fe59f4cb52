"""`fit` and `run`."""

from datetime import date
from typing import Annotated

import typer

import rainscale
from rainscale_flows.commands.shell import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    LogFormatOption,
    MethodsOption,
    YearsOption,
    date_option,
    show,
    table,
)

app = typer.Typer()


@app.command()
def fit(
    years: YearsOption,
    methods: Annotated[
        list[str] | None, typer.Argument(help="The methods. Default: those configured.")
    ] = None,
    minutes: Annotated[float | None, typer.Option(help="Cap each network's training.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
    log_format: LogFormatOption = None,
) -> None:
    """Fit methods to hindcasts and observations, and make the models current."""
    from rainscale.core.dates import format_years

    records = rainscale.fit(rainscale.load_config(config), years, methods or None, minutes=minutes)
    rows = [
        (
            record.method,
            record.id,
            format_years(record.years),
            f"{held['measure']} {held['score']:.4g} in {format_years(held['years'])}"
            if (held := record.held_out)
            else "",
        )
        for record in records
    ]
    show({"models": records}, table(("method", "model", "years", "held out"), rows), as_json)


@app.command()
def run(
    init: Annotated[
        date | None, date_option("--init", help="The start. Default: the newest complete one.")
    ] = None,
    methods: MethodsOption = None,
    force: Annotated[bool, typer.Option("--force", help="Publish even if up to date.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
    log_format: LogFormatOption = None,
) -> None:
    """Downscale and publish one start."""
    from rainscale.publish.manifest import manifest_key
    from rainscale.storage import open_store

    settings = rainscale.load_config(config)
    store = open_store(settings.store)
    forecasts = [
        {
            "method": outcome.method,
            "init": outcome.init,
            "state": outcome.state,
            "manifest": store.url(manifest_key(outcome.method, outcome.init)),
        }
        for outcome in rainscale.run(settings, init, methods, force=force)
    ]
    text = table(list(forecasts[0]), (list(forecast.values()) for forecast in forecasts))
    show({"forecasts": forecasts}, text, as_json)
