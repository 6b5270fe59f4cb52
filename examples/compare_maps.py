"""Draws one member's wettest early day: raw, downscaled and observed.

python examples/compare_maps.py demo maps.png
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.colors import BoundaryNorm

import rainscale

SECONDS_IN_DAY = 86400

folder, picture = Path(sys.argv[1]), sys.argv[2]
store = folder / "store"
forecast = rainscale.open_forecast(store, "crpsnet")
member = forecast.pr.sel(realization=1)[:5]
fine = member[member.mean(("lat", "lon")).argmax("time")]
day, start = (str(time.values)[:10] for time in (fine.time, forecast.forecast_reference_time))

raw_file = folder / f"raw/pr/daily/e01/da_pr_{start.replace('-', '')}_e01.nc"
observed_file = next(folder.glob(f"observations/*{day[:4]}{day[5:7]}.nc"))
raw, observed = (
    xr.open_dataset(file).pr.sel(time=day).squeeze() * SECONDS_IN_DAY
    for file in (raw_file, observed_file)
)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
levels = [0, 0.1, 1, 2, 5, 10, 20, 40, 80]
colours = plt.get_cmap("YlGnBu").with_extremes(bad="#c8ccd0")
norm = BoundaryNorm(levels, colours.N, extend="max")
titles = ["Raw member, 60 km", "Downscaled by crpsnet, 12 km", "Observed, 12 km"]
for panel, rain, title in zip(axes, (raw, fine, observed), titles, strict=True):
    mesh = panel.pcolormesh(rain.lon, rain.lat, rain, cmap=colours, norm=norm)
    panel.set(title=title, xlabel="Longitude (°E)", xlim=fine.lon[[0, -1]], ylim=fine.lat[[0, -1]])
axes[0].set_ylabel("Latitude (°N)")
figure.colorbar(mesh, ax=axes, label="Rain (mm/day)", ticks=levels, format="{x:g}")
figure.suptitle(f"Synthetic data: {day}, from the start of {start}")
figure.savefig(picture, dpi=90)
