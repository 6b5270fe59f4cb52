"""The usual way to do each stage. Each returns the seconds for the sample that it is given."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from measure import best_seconds

VDSD_WEIGHTS = 665_280


def eager_vdsd(shape: tuple[int, int]) -> float:
    """The paper's network in eager torch fp32, on one field."""
    import torch
    from torch import nn

    sizes = [2, *[64] * 19, 1]
    layers = []
    for inputs, outputs in pairwise(sizes):
        layers += [nn.Conv2d(inputs, outputs, 3, padding=1, bias=False), nn.ReLU(inplace=True)]
        nn.init.kaiming_normal_(layers[-2].weight)
    network, field = nn.Sequential(*layers[:-1]).eval(), torch.rand(1, 2, *shape)
    with torch.inference_mode():
        return best_seconds(lambda: field[:, :1] + network(field))


def matrix_multiply_gflops() -> float:
    """The better of numpy's and torch's rates in float32."""
    import torch

    size = 2048
    matrix = np.random.default_rng(0).random((size, size), np.float32)
    tensor = torch.from_numpy(matrix)
    seconds = min(
        best_seconds(lambda: matrix @ matrix, 5), best_seconds(lambda: tensor @ tensor, 5)
    )
    return 2 * size**3 / seconds / 1e9


def xsdba_mapping(forecast: np.ndarray, days: np.ndarray, history: np.ndarray) -> float:
    """Applies empirical quantile mapping by month to (member, day, cell) rain. Fitting is free."""
    import xsdba

    def series(values: np.ndarray, time: np.ndarray) -> xr.DataArray:
        dimensions = ("member", "time", "cell")[-values.ndim :]
        coordinates = {"time": time.astype("datetime64[ns]")}
        return xr.DataArray(values, coordinates, dimensions, attrs={"units": "mm/d"})

    past = np.datetime64("2001-01-01") + np.arange(len(history))
    mapping = xsdba.EmpiricalQuantileMapping.train(
        series(history + 0.01, past),
        series(history[::-1] * 0.8 + 0.01, past),
        kind="*",
        group="time.month",
    )
    return best_seconds(lambda: mapping.adjust(series(forecast, days)).values, 1)


def scores_crps(forecast: np.ndarray, observed: np.ndarray) -> float:
    from scores.probability import crps_for_ensemble

    members = xr.DataArray(forecast, dims=("member", "day", "cell"))
    truth = xr.DataArray(observed, dims=("day", "cell"))
    return best_seconds(
        lambda: crps_for_ensemble(members, truth, "member", preserve_dims="all").values, 2
    )


def xarray_write(rain: np.ndarray, path: Path) -> float:
    dataset = xr.Dataset({"pr": (("time", "lat", "lon"), rain)})
    encoding = {"pr": {"zlib": True, "complevel": 4, "dtype": "float32"}}
    return best_seconds(lambda: dataset.to_netcdf(path, encoding=encoding), 2)
