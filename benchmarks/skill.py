"""Prints the tables of docs/skill.md, from the real data that RAINSCALE_TEST_DATA names."""

from statistics import mean

import numpy as np
from tables import Bench, main, print_table

import rainscale
from rainscale.ingest import observed_variables, open_forecasts
from rainscale.verify.results import ALL_MONTHS, MethodScores
from rainscale.verify.scores import crps
from tests.support.known_worlds import score_world, textbook
from tests.support.worlds import WORLDS

SITES = {"mtbold": "1993-2016", "sau": "1993-2016", "burrishoole": "1993-2019"}
# The default budget, for each of 75 left-out years, would take hours.
BRIEF = {"networks": 1, "epochs": 3, "steps": 20}
OTHERS = {"sau": {"tasmax": 0, "tasmin": 0, "rsds": -1}, "burrishoole": {"tas": 0}}


def site_config(bench: Bench, site: str, method: str, same_years: bool = True):
    shifts = OTHERS.get(site, {}).items() if method == "copula" else ()
    tables = "".join(f"[observations.variables.{n}]\nday_shift = {s}\n" for n, s in shifts)
    # The reference then has as many years as the model, as the textbook regression's has.
    tables += f'[verify]\nreference_years = "{SITES[site]}"\n' * same_years
    return bench.config(site, method, BRIEF if method == "crpsnet" else {}, tables)


def at_site(bench: Bench, site: str, method: str, same_years: bool = True) -> MethodScores:
    return bench.score(site_config(bench, site, method, same_years), method, SITES[site])


def first_days(scores: MethodScores, days: int, variable: str = "pr", month: str = ALL_MONTHS):
    return scores.periods[variable]["week 1" if days == 7 else f"first {days} days"][month]


def textbook_skill(bench: Bench, site: str, days: int, variable: str = "pr", month=None) -> float:
    """The one-line regression for each start month, each year left out in turn."""
    config = site_config(bench, site, "copula")
    archive = open_forecasts(config.forecast)
    observed = observed_variables(config.observations, config.domain)[variable]
    by_month: dict[int, list] = {}
    for init in archive.listing():
        start = archive.read(init, observed.places)
        pair = (
            start.fields[variable].values[:, :days].mean(),
            observed.read(start.days[:days]).mean(),
        )
        if np.isfinite(pair[1]) and month in (None, init.month):
            by_month.setdefault(init.month, []).append(pair)
    errors = np.zeros(2)
    for raw, truth in (np.array(pairs).T for pairs in by_month.values()):
        for year in range(raw.size):
            past, power = np.delete(truth, year), 2 if variable == "pr" else 1
            forecast = textbook(np.delete(raw, year), past, raw[[year]], power=power)
            errors += [crps(np.float32(f), truth[[year]])[0] for f in (forecast, past[:, None])]
    return 1 - errors[0] / errors[1]


def with_interval(skill) -> str:
    return f"{skill.value:+.3f} ({skill.low:+.3f} to {skill.high:+.3f})"


def totals(bench: Bench) -> None:
    def row(method: str, days: int) -> list[str]:
        if method == "textbook":
            skills = [textbook_skill(bench, site, days) for site in SITES]
            august = textbook_skill(bench, "mtbold", days, month=8)
        else:
            skills = [first_days(at_site(bench, s, method), days).crps_skill.value for s in SITES]
            august = first_days(at_site(bench, "mtbold", method), days, month="8").crps_skill.value
        return [str(days), method, *(f"{x:+.3f}" for x in (*skills, mean(skills), august))]

    print_table(
        f"Days;Method;{';'.join(SITES)};Mean;mtbold from August",
        (row(m, days) for days in (90, 30) for m in ("copula", "crpsnet", "qm", "textbook")),
    )


def terciles(bench: Bench) -> None:
    def row(site: str) -> list[str]:
        s = at_site(bench, site, "copula").periods["pr"]["season 1"][ALL_MONTHS]
        skills = map(with_interval, (s.tercile_skill, s.median_skill))
        others = s.roc_area, s.correlation, s.spread_over_error
        return [site, *skills, *(f"{x.value:.2f}" for x in others)]

    print_table("Site;Terciles;Above median;ROC area;Correlation;Spread / error", map(row, SITES))


def variables(bench: Bench) -> None:
    def row(site: str, name: str) -> list[str]:
        s = at_site(bench, site, "copula")
        pairs = (
            (first_days(s, days, name).crps_skill.value, textbook_skill(bench, site, days, name))
            for days in (7, 30, 90)
        )
        return [site, f"`{name}`", *(f"{ours:+.2f} / {theirs:+.2f}" for ours, theirs in pairs)]

    print_table(
        "Site;Variable;7 days;30 days;90 days",
        (row(site, name) for site, names in OTHERS.items() for name in names),
    )


def daily(bench: Bench) -> None:
    def scores(data: str, method: str, settings: dict) -> MethodScores:
        if data in SITES:
            return at_site(bench, data, method, same_years=False)
        years = {"devon": ["1995-1999", "1981-1993"], "ncep": ["1997-1999", "1990-1996"]}
        config = bench.config(data, method, settings)
        return bench.score(config, method, *years.get(data, ["1990-1999"]))

    def row(data: str, method: str, **settings) -> list[str]:
        s = scores(data, method, settings)
        week = s.lead_ranges.get("0-6")
        compared = (s.wet_day_frequency, 3), (s.percentile_99, 1), (s.dry_spell_days, 1)
        return [
            data,
            f"`{method}`",
            str(s.members[0]),
            with_interval(s.crps_skill),
            f"{week.crps_skill.value:+.3f}" if week else "",
            f"{s.share_of_observed:.2f}",
            *(f"{pair.forecast:.{n}f} / {pair.observed:.{n}f}" for pair, n in compared),
        ]

    def rows():
        yield from (row(site, "copula") for site in SITES)
        yield from (row(d, m) for d in ("devon", "s4", "gauges", "ncep") for m in ("qm", "copula"))
        yield row("s4", "copula", members=55)
        yield from (row(data, "crpsnet") for data in ("devon", "ncep"))

    print_table(
        "Data;Method;Members;CRPS skill;Leads 0-6;Share of rain;Wet days;99th percentile;Dry spell",
        rows(),
    )


def worlds(_: Bench) -> None:
    """Synthetic, so a check of the method and no measure of skill."""

    def row(name: str) -> list[str]:
        s = score_world(WORLDS[name], histories=24, years=12)
        beside = s.skill - (s.climatology if name == "no link" else s.textbook)
        ranges = (beside, "+.3f"), (s.cell_spread, ".2f"), (s.area_spread, ".2f"), (s.water, ".2f")
        return [
            name,
            f"{s.skill.mean():+.3f}",
            *(f"{x.min():{f}} to {x.max():{f}}" for x, f in ranges),
        ]

    print_table(
        "World;Skill;Less the textbook's;Spread in cells;Spread over the area;Share of rain",
        map(row, WORLDS),
    )


def projection(bench: Bench) -> None:
    def row(method: str, settings: dict) -> list[str]:
        config = bench.config("germany", method, settings)
        rainscale.fit(config, "1979-2014", [method])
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
        ("vdsd", {"epochs": 4, "steps": 200, "patch": 32, "width": 24, "depth": 6}),
    ]
    print_table(
        "Method;Raw mean rain;Mean rain;rx1day;r10mm;r40mm;prcptot", (row(*case) for case in cases)
    )


if __name__ == "__main__":
    main(__doc__, totals, terciles, variables, daily, worlds, projection)
