"""A centre's job, for speed.py: fit, publish with each year left out, and score."""

import shutil
from dataclasses import replace
from pathlib import Path
from statistics import mean

import baselines
from measure import REGIONAL, command, logged_stages, prepare_archive

from rainscale.synthetic import FULL, TINY

STARTS, YEARS = 1_104, 23


def archive(folder: Path) -> dict:
    """Twenty full-size starts. Their files are regional, as global ones would fill the disk."""
    years = tuple(range(2008, 2013))
    starts = ((5, 1), (5, 9), (5, 17), (5, 25))
    spec = replace(REGIONAL, years=years, starts=starts)
    prepare_archive(folder, spec, "")
    count, chosen = len(spec.inits), f"--years {years[0]}-{years[-1]}"
    fit = command(folder, f"fit copula {chosen}")
    backfill = command(folder, f"backfill --method copula {chosen} --leave-one-year-out")
    publishing = sum(stages["seconds"] for stages in logged_stages(folder))
    verify = command(folder, f"verify --method copula {chosen}")
    again = command(folder, f"verify --method copula {chosen}")
    eager = baselines.eager_vdsd(FULL.shape) * FULL.members * FULL.days

    each = {"fit": fit["seconds"], "publish": publishing, "verify": verify["seconds"]}
    each["left_out_fits"] = backfill["seconds"] - publishing
    each = {name: seconds / count for name, seconds in each.items()}
    return {
        "commands": {"fit": fit, "backfill": backfill, "verify": verify, "verify_again": again},
        "baseline_seconds": round(eager),
        "seconds_for_each_start": {name: round(seconds, 2) for name, seconds in each.items()},
        "ratios": {name: round(eager / seconds) for name, seconds in each.items()},
        "whole_job_ratio": round(eager / sum(each.values())),
    }


def long_archive(folder: Path) -> dict:
    """All 23 years at full size, with one start in each and then ten, scaled to 1,104 starts.

    Only the last year is left out, published and scored, as the others cost the same.
    """
    years, found = tuple(range(1990, 1990 + YEARS)), {}
    starts = tuple((month, 1) for month in (5, 2, 3, 4, 6, 8, 9, 10, 11, 12))
    for count in (1, 10):
        spec = replace(REGIONAL, years=years, starts=starts[:count])
        prepare_archive(folder, replace(spec, starts=starts), "")
        shown = folder / "shown"
        shutil.rmtree(shown, ignore_errors=True)
        for init in spec.inits:
            for path in folder.glob(f"raw/*/*/*/*_{init:%Y%m%d}_*"):
                link = shown / path.relative_to(folder / "raw")
                link.parent.mkdir(parents=True, exist_ok=True)
                link.hardlink_to(path)
        config = folder / "rainscale.toml"
        config.write_text(config.read_text().replace('"raw/', '"shown/'))
        last = f"--method copula --years {years[-1]}"
        fit = command(folder, f"fit copula --years {years[0]}-{years[-1]}")
        backfill = command(folder, f"backfill {last} --leave-one-year-out")
        [left_out], published = logged_stages(folder, "Fitted"), logged_stages(folder)
        verify = command(folder, f"verify {last}")
        scored = logged_stages(folder, "Scored")
        found[len(spec.inits)] = {"fit": fit, "backfill": backfill, "verify": verify} | {
            "seconds": {
                "left_out_fit": left_out["seconds"],
                "publish_each": round(mean(s["seconds"] for s in published), 2),
                "score_each": round(mean(s["read"] + s["score"] for s in scored), 2),
                "reference": round(sum(s["reference"] for s in scored), 2),
            }
        }
    (few, small), (many, large) = found.items()

    def at_full_size(first: float, second: float) -> float:
        return second + (second - first) / (many - few) * (STARTS - many)

    left_out_fit = at_full_size(*(each["seconds"]["left_out_fit"] for each in (small, large)))
    fit = at_full_size(small["fit"]["seconds"], large["fit"]["seconds"])
    seconds = {
        "fit": fit,
        # One more pass over the archive, which is less than a fit.
        "left_out_fits": fit + YEARS * left_out_fit,
        "publish": STARTS * large["seconds"]["publish_each"],
        "verify": STARTS * large["seconds"]["score_each"] + YEARS * large["seconds"]["reference"],
    }
    eager = baselines.eager_vdsd(FULL.shape) * FULL.members * FULL.days
    return {f"{count} starts": each for count, each in found.items()} | {
        "baseline_seconds": round(eager),
        "scaled_hours": {name: round(total / 3600, 2) for name, total in seconds.items()},
        "scaled_whole_job_ratio": round(eager * STARTS / sum(seconds.values())),
    }


def one_point(folder: Path) -> dict:
    """27 years of monthly starts for one cell, where overhead is all there is."""
    years, starts = tuple(range(1990, 2017)), tuple((month, 1) for month in range(1, 13))
    spec = replace(TINY, years=years, starts=starts, days=215, levels=(), sea_mask=False)
    prepare_archive(folder, replace(spec, shape=(2, 2), ensemble_mean=False), "")
    (lat, lon), config = spec.origin, folder / "rainscale.toml"
    box = f"[domain]\nlat = [{lat}, {lat}]\nlon = [{lon}, {lon}]\n"
    config.write_text(config.read_text().replace("[domain]\n", box))
    chosen = f"--years {years[0]}-{years[-1]}"
    # The first fit compiles kernels, which would flatter the left-out fits.
    command(folder, f"fit copula {chosen}")
    shutil.rmtree(folder / "store")
    fit = command(folder, f"fit copula {chosen}")
    backfill = command(folder, f"backfill --method copula {chosen}")
    left_out = command(folder, f"backfill --method copula {chosen} --leave-one-year-out")
    fits = left_out["seconds"] - backfill["seconds"]
    return {
        "fit_seconds": fit["seconds"],
        "left_out_fits_over_one_fit": round(fits / fit["seconds"], 1),
        "backfill_seconds_for_each_start": round(backfill["seconds"] / len(spec.inits), 3),
    }
