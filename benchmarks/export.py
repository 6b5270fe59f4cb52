"""Times `rainscale export` for many sites from a full-size forecast.

    python benchmarks/export.py [--sites 1000] [--years 30] [--format apsim]... [--json]

The forecast is synthetic. Every site has a history file of its own, which is parsed afresh.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np

# The forecast and histories are made as the tests make theirs.
sys.path.insert(0, str(Path(__file__).parents[1]))

from rainscale.synthetic import FULL, config_text
from rainscale.synthetic.world import Terrain, observed_rain
from tests.support.crops import history_table
from tests.support.published import publish_values

INIT = date(2012, 5, 1)
FORMATS = ["apsim", "dssat", "pcse", "aquacrop", "csv", "apsim-patch"]


def prepare(folder: Path, sites: int, years: int) -> None:
    grid = FULL.grid
    terrain, months = Terrain(FULL, grid), np.datetime64("2012-05") + np.arange(8)
    season = np.concatenate([observed_rain(FULL, grid, terrain, month) for month in months])
    # Overlapping views of one season, so that the members take the memory of one.
    members = np.lib.stride_tricks.sliding_window_view(season, FULL.days, axis=0)
    publish_values(folder / "store", "qm", INIT, grid, np.moveaxis(members, -1, 1)[: FULL.members])
    (folder / "rainscale.toml").write_text('store = "store"\n' + config_text(FULL))
    history = history_table(f"{INIT.year - years}-05-01", "2012-04-30").to_csv()
    random, rows = np.random.default_rng(0), ["name,lat,lon,history,elevation"]
    for site in range(sites):
        (folder / f"history{site}.csv").write_text(history)
        lat, lon = (random.uniform(axis[0], axis[-1]) for axis in (grid.lat, grid.lon))
        rows.append(f"Site {site},{lat:.4f},{lon:.4f},history{site}.csv,100")
    (folder / "sites.csv").write_text("\n".join(rows))


def measure(folder: Path, format: str) -> dict[str, float]:
    arguments = f"export --init {INIT} --method qm --sites sites.csv --format {format} -o out"
    command = [sys.executable, "-m", "rainscale_flows", *arguments.split(), "--no-plots"]
    began = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit(f"The {format} export failed.")
    sizes = [path.stat().st_size for path in (folder / "out").iterdir() if path.suffix != ".json"]
    shutil.rmtree(folder / "out")
    return {
        "seconds": round(seconds, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "files": len(sizes),
        "megabytes": round(sum(sizes) / 1e6),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--years", type=int, default=30, help="the length of each history")
    parser.add_argument("--format", action="append", choices=FORMATS, help="default: all")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder), options.sites, options.years)
        results = {name: measure(Path(folder), name) for name in options.format or FORMATS}
    size = {"sites": options.sites, "members": FULL.members, "history_years": options.years}
    if options.json:
        print(json.dumps({**size, "formats": results}, indent=1))
        return
    for name, figures in {"size": size, **results}.items():
        print(f"{name:12}", "  ".join(f"{key} {value}" for key, value in figures.items()))


if __name__ == "__main__":
    main()
