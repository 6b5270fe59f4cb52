"""Variables that are stacks of maps, each map a chunk that is deflated here, as that is faster."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np
from isal import isal_zlib

from rainscale.core.parallel import NETCDF_LOCK
from rainscale.publish.cf import PlaceCoordinates


def define_maps(
    dataset: netCDF4.Dataset,
    name: str,
    leading: tuple[str, ...],
    places: PlaceCoordinates,
    fill: np.generic,
    attributes: Mapping[str, Any],
) -> netCDF4.Variable:
    """Add an empty variable of `fill`'s type, over the `leading` dimensions and the places.

    Any `coordinates` among the attributes are joined to those of the places.
    """
    variable = dataset.createVariable(
        name,
        fill.dtype.str,
        (*leading, *places.dimensions),
        compression="zlib",
        complevel=1,
        shuffle=True,
        chunksizes=(*[1] * len(leading), *places.shape),
        fill_value=fill,
    )
    variable.setncatts(
        {**attributes, **places.attributes(*attributes.get("coordinates", "").split())}
    )
    return variable


def fill_maps(path: Path, maps: Iterable[tuple[str, tuple[int, ...], np.ndarray]]) -> None:
    """Put maps in a closed file: each with its variable, its leading index, and values as stored.

    A map that is not given is missing.
    """
    chunks = defaultdict(list)
    for name, index, values in maps:
        # HDF5's shuffle filter: every first byte, then every second.
        planes = np.ravel(values).view(np.uint8).reshape(values.size, -1).T
        data = isal_zlib.compress(np.ascontiguousarray(planes).data, 1)
        chunks[name, values.dtype, values.size].append((index, data))
    with NETCDF_LOCK, h5py.File(path, "r+") as file:
        for (name, dtype, size), own in chunks.items():
            stored = file[name]
            if (dtype, size) != (stored.dtype, np.prod(stored.chunks)):
                raise ValueError(f"{size} values of {dtype} are not a map of {name}")
            corner = (0,) * stored.ndim
            for index, data in own:
                stored.id.write_direct_chunk(index + corner[len(index) :], data)
