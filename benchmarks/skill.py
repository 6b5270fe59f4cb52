"""Prints the tables of docs/skill.md, from the real data that RAINSCALE_TEST_DATA names.

    python benchmarks/skill.py [seasonal] [methods] [int8] [lstm] [projection] [--folder DIR]

With --folder, models and scores are kept there, and a row that is already scored is not redone.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import rainscale
from rainscale.core.dates import parse_years
from rainscale.ingest import open_forecasts
from rainscale.operations.fit import store_model_without_year
from rainscale.operations.run import publish_start
from rainscale.storage.records import digest
from rainscale.verify.results import MethodScores
from tests.support.configs import real_config

FIT, SCORE = "1990-1996", "1997-1999"
# Sizes that one CPU core trains in about a minute, not the papers' own.
BUDGET = {"epochs": 14, "patch": 32, "width": 24, "learning_rate": 0.002}
VDSD = BUDGET | {"depth": 6}
GAN = BUDGET | {"depth": 1, "width": 16}
METHOD_ROWS = [
    *(
        (name, name, {})
        for name in ("bilinear", "bicubic", "climatology", "qm", "bcsd", "copula", "crpsnet")
    ),
    ("vdsr", "vdsr", VDSD),
    ("vdsd", "vdsd", VDSD),
    ("vdsd, calibrated", "vdsd", VDSD | {"calibrate": True}),
    ("esrgan", "esrgan", GAN),
    ("esrgan, pixel loss alone", "esrgan", GAN | {"adversarial_weight": 0, "epochs": 28}),
    ("rcan", "rcan", BUDGET | {"depth": 2, "groups": 2}),
    ("attention", "attention", BUDGET | {"depth": 8, "width": 16}),
    ("deepsd", "deepsd", BUDGET),
    ("fsrcnn", "fsrcnn", BUDGET | {"width": 56}),
    ("ynet", "ynet", BUDGET | {"depth": 3}),
    ("lstm", "lstm", {"epochs": 12}),
]
LSTM_ROWS = [
    ("bicubic", "bicubic", {}),
    ("MSE", "lstm", {"epochs": 12, "neighbours": False, "quantile_weight": 0}),
    ("MSE, neighbours", "lstm", {"epochs": 12, "quantile_weight": 0}),
    ("MSE, neighbours, quantiles", "lstm", {"epochs": 12}),
]


class Bench:
    def __init__(self, folder: Path, data: Path) -> None:
        self.folder, self.data = folder, data

    def config(self, name: str, method: str, settings: dict, precision: str = "fp32"):
        table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
        tables = f'[runtime]\nprecision = "{precision}"\n[method.{method}]\n{table}'
        if name == "ncep":
            tables += f'[domain]\nelevation = "{self.data}/iberia/elevation.nc"\n'
        return real_config(
            self.folder / f"{name}-{method}-{digest(tables)[:6]}", self.data, name, tables
        )

    def fit(self, config, method: str, years: str) -> dict:
        """The model's details, with the processor time that fitting took."""

        def work() -> dict:
            began = time.process_time()
            details = rainscale.fit(config, years, [method])[0].details
            return details | {"seconds": time.process_time() - began}

        return self.once(config, "fit", work)

    def score(self, config, method: str, years: str) -> MethodScores:
        def work() -> dict:
            return (
                rainscale.verify_forecasts(config, years, [method])
                .methods[method]
                .model_dump(mode="json")
            )

        return MethodScores(**self.once(config, f"scores-{years}", work))

    def score_leaving_out(
        self, config, method: str, years: range, members: int | None
    ) -> MethodScores:
        """As `backfill --leave-one-year-out` does it, so that one fit serves any ensemble size."""
        if members:
            config = config.model_copy(update={"method": {method: {"members": members}}})

        def work() -> dict:
            for init in sorted(open_forecasts(config.forecast).listing()):
                model = store_model_without_year(config, method, years, init.year)
                [outcome] = publish_start(config, init, [method], models={method: model})
                if outcome.error:
                    raise outcome.error
            return (
                rainscale.verify_forecasts(config, years, [method])
                .methods[method]
                .model_dump(mode="json")
            )

        return MethodScores(**self.once(config, f"scores-{members}", work))

    def once(self, config, name: str, work) -> dict:
        path = Path(config.origin).with_name(f"{name}.json")
        if not path.exists():
            path.write_text(json.dumps(work()))
        return json.loads(path.read_text())


def print_table(headings: str, rows) -> None:
    names = headings.split(";")
    print(f"| {' | '.join(names)} |\n|{'---|' * len(names)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def pair(compared, digits: int) -> str:
    return f"{compared.forecast:.{digits}f} / {compared.observed:.{digits}f}"


def seasonal(bench: Bench) -> None:
    def row(data: str, method: str, members: int | None = None) -> list[str]:
        config = bench.config(data, method, {})
        if data == "devon":
            bench.fit(config, method, "1981-1993")
            s = bench.score(config, method, "1995-1999")
        else:
            s = bench.score_leaving_out(config, method, range(1990, 2000), members)
        skill, week = s.crps_skill, s.lead_ranges.get("0-6")
        return [
            {"devon": "Devon", "s4": "Iberia"}[data],
            f"`{method}`",
            str(s.members[0]),
            f"{skill.value:+.3f} ({skill.low:+.3f} to {skill.high:+.3f})",
            f"{week.crps_skill.value:+.3f}" if week else "",
            f"{s.share_of_observed:.2f}",
            pair(s.wet_day_frequency, 3),
            pair(s.percentile_99, 1),
            pair(s.dry_spell_days, 1),
            f"{s.totals['90-day'].spread_over_error:.2f}",
        ]

    methods = ("bilinear", "qm", "copula", "crpsnet")
    cases = [(data, m) for data in ("devon", "s4") for m in methods] + [
        ("s4", m, 55) for m in methods[2:]
    ]
    print_table(
        "Data;Method;Members;CRPS skill;Leads 0-6;Share of rain;Wet days;"
        "99th percentile;Dry spell;90-day spread / error",
        (row(*case) for case in cases),
    )


def reanalysis(bench: Bench, method: str, settings: dict) -> tuple[dict, MethodScores]:
    config = bench.config("ncep", method, settings)
    fit = bench.fit(config, method, FIT)
    for year in parse_years(SCORE):
        rainscale.run(config, f"{year}-12-01", [method])
    return fit, bench.score(config, method, SCORE)


def methods(bench: Bench) -> None:
    def row(label: str, method: str, settings: dict) -> list[str]:
        fit, s = reanalysis(bench, method, settings)
        share = f"{s.share_of_observed:.2f}"
        if method in ("bicubic", "qm", "vdsd"):
            seen = bench.score(bench.config("ncep", method, settings), method, FIT)
            share += f" ({seen.share_of_observed:.2f})"
        budget = f"{fit['weights']:,} weights, {fit['steps']} steps, " if "steps" in fit else ""
        return [
            label,
            *(
                f"{x:.2f}"
                for x in (s.mae, s.rmse, s.correlation, s.ssim, s.pod, s.far, s.threat_score)
            ),
            f"{s.crps_skill.value:+.3f}",
            share,
            f"{s.percentile_99.forecast:.1f}",
            f"{s.spectrum.distance_db:.1f}",
            f"{budget}{fit['seconds']:.0f} s",
        ]

    print_table(
        "Method;MAE;RMSE;Correlation;SSIM;POD;FAR;Threat;CRPS skill;Share of rain;"
        "99th percentile;Spectrum (dB);Budget",
        (row(*case) for case in METHOD_ROWS),
    )
    observed = reanalysis(bench, "bicubic", {})[1]
    print(
        f"Observed 99th percentile {observed.percentile_99.observed:.1f} mm; "
        f"reference CRPS {observed.reference_crps:.3f} mm.\n"
    )


def int8(bench: Bench) -> None:
    """The accuracy gate, on VDSD at the paper's size."""
    config = bench.config(
        "ncep", "vdsd", {"epochs": 4, "patch": 24, "batch": 4, "steps": 60}, "int8"
    )
    gate = bench.fit(config, "vdsd", FIT)["reduced"]
    rows = [
        [name, *(f"{gate[name][key]:.4f}" for key in ("crps", "mean_rain"))]
        for name in ("fp32", "reduced")
    ]
    print_table("Network;Held-out CRPS;Mean rain", rows)
    print(
        f"Accepted: {gate['accepted']}. "
        f"MAE in {SCORE}: {bench.score(config, 'vdsd', SCORE).mae:.2f} mm.\n"
    )


def lstm(bench: Bench) -> None:
    def row(label: str, method: str, settings: dict) -> list[str]:
        s = reanalysis(bench, method, settings)[1]
        return [
            label,
            f"{s.correlation:.3f}",
            f"{s.rmse:.2f}",
            f"{s.bias:+.2f}",
            pair(s.percentile_99, 1),
        ]

    print_table("Setting;Correlation;RMSE;Bias;99th percentile", (row(*case) for case in LSTM_ROWS))


def projection(bench: Bench) -> None:
    def row(method: str, settings: dict) -> list[str]:
        config = bench.config("germany", method, settings)
        bench.fit(config, method, "1979-2014")
        change = rainscale.project(
            config, "model", method, "2065-2100", baseline="1979-2014"
        ).change
        return [
            f"`{method}`",
            *(
                "none in the baseline" if x is None else f"{x:+.1f}%"
                for x in (change.raw_mean_rain_percent, *change.percent.values())
            ),
        ]

    cases = [
        ("qm", {}),
        ("bcsd", {}),
        ("lstm", {"epochs": 4, "steps": 100}),
        ("vdsd", VDSD | {"epochs": 4, "steps": 200}),
    ]
    print_table(
        "Method;Raw mean rain;Mean rain;rx1day;r10mm;r40mm;prcptot", (row(*case) for case in cases)
    )


TABLES = {table.__name__: table for table in (seasonal, methods, int8, lstm, projection)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; default all")
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    if "RAINSCALE_TEST_DATA" not in os.environ or set(options.tables) - set(TABLES):
        parser.error("set RAINSCALE_TEST_DATA to the folder of real data, and name known tables")
    with tempfile.TemporaryDirectory() as scratch:
        kept = (options.folder or Path(scratch)).absolute()
        kept.mkdir(exist_ok=True)
        for name in options.tables or TABLES:
            TABLES[name](Bench(kept, Path(os.environ["RAINSCALE_TEST_DATA"]).absolute()))
