"""A small published forecast, with sites and histories, for tests of the export."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from rainscale.config import read_config
from rainscale.core.grid import Grid
from rainscale.operations.export import export
from tests.support.published import publish_values

INIT = date(2011, 12, 1)
# Crosses New Year and 29 February.
DAYS = pd.date_range(INIT, periods=100)
GRID = Grid(-36 + 0.1 * np.arange(40), 146 + 0.1 * np.arange(70))
SEA_FROM_COLUMN = 60
CONFIG = """\
store = "store"
[forecast]
path = "raw/{variable}_{init}.nc"
members = 3
days = 100
[observations]
path = "observations/*.nc"
"""


def history_table(first="2004-01-01", last="2012-12-31", seed=0):
    """Persistent temperatures with a season, and wet days that are duller and cooler."""
    random = np.random.default_rng(seed)
    days = pd.date_range(first, last)
    spells = random.standard_normal((2, days.size))
    for day in range(1, days.size):
        spells[:, day] = 0.75 * spells[:, day - 1] + 0.66 * spells[:, day]
    wet = spells[0] > 0.6
    summer = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365)
    tmax = 22 + 8 * summer + 3 * spells[1] - 2 * wet
    tmin = tmax - 12 + 4 * wet + random.uniform(-1, 1, days.size)
    columns = {
        "rain": wet * (1 + random.gamma(0.8, 8, days.size)),
        "tmax": tmax,
        "tmin": tmin,
        "radiation": (19 + 8 * summer) * np.where(wet, 0.55, 1) + random.uniform(-1, 1, days.size),
        "vp": 6.108 * np.exp(17.27 * tmin / (tmin + 237.3)),
        "wind": random.uniform(0.5, 5, days.size),
    }
    return pd.DataFrame(columns, index=pd.Index(days, name="date")).round(1)


def random_rain(members=3, days=DAYS.size):
    random = np.random.default_rng(1)
    shape = (members, days, *GRID.shape)
    rain = np.round(np.maximum(random.normal(-4, 9, shape), 0), 1).astype(np.float32)
    rain[..., SEA_FROM_COLUMN:] = np.nan
    return rain


@dataclass
class Farm:
    """A folder with a configuration, a published forecast and `history.csv`."""

    folder: Path
    rain: np.ndarray
    history: pd.DataFrame

    @classmethod
    def build(cls, folder, rain=None, first_day=None):
        farm = cls(folder, random_rain() if rain is None else rain, history_table())
        (folder / "rainscale.toml").write_text(CONFIG)
        publish_values(folder / "store", "qm", INIT, GRID, farm.rain, first_day)
        farm.history.to_csv(folder / "history.csv")
        return farm

    @property
    def wagga(self):
        """The (member, day) rain at the default site."""
        return self.rain[:, :, 8, 15]

    def export(self, format, work, rows=None, history=None, **options):
        """Export into `work / "out"`. `history` replaces the default site's."""
        path = self.folder / "history.csv"
        if history is not None:
            path = work / "own.csv"
            history.to_csv(path)
        rows = rows or ["Wagga,-35.2,147.5,{history},210"]
        text = "\n".join(["name,lat,lon,history,elevation", *rows]).replace("{history}", str(path))
        (work / "sites.csv").write_text(text, encoding="utf-8")
        config = read_config(self.folder / "rainscale.toml")
        options = {"plots": False, **options}
        return export(config, INIT, "qm", work / "sites.csv", format, work / "out", **options)


def read_tidy(result):
    path = Path(result.output) / result.sites[0].files[0]
    return pd.read_csv(path, parse_dates=["date"]).set_index("date")
