import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from rainscale.core.grid import Grid
from rainscale.core.regrid import Regridder, require_cover
from rainscale.errors import InputError

SOURCE = Grid(np.arange(10.0), np.arange(100.0, 112.0))


@given(st.integers(0, 10_000))
def test_bilinear_agrees_with_scipy_on_uneven_grids(seed):
    random = np.random.default_rng(seed)
    source = Grid(*(np.cumsum(random.uniform(0.2, 2, random.integers(2, 9))) for _ in range(2)))
    target = Grid(*(np.sort(random.uniform(a[0], a[-1], 7)) for a in (source.lat, source.lon)))
    values = random.random(source.shape)
    points = np.stack(np.meshgrid(target.lat, target.lon, indexing="ij"), axis=-1)
    expected = RegularGridInterpolator((source.lat, source.lon), values)(points)
    np.testing.assert_allclose(Regridder.between(source, target)(values), expected, atol=1e-5)


def test_bicubic_is_exact_for_a_quadratic_and_across_a_turn_of_longitude():
    target = Grid(np.linspace(1.1, 7.7, 9), np.linspace(101.3, 109.9, 11) - 360)
    found = Regridder.between(SOURCE, target, "bicubic")(SOURCE.lat[:, None] ** 2 + SOURCE.lon)
    np.testing.assert_allclose(found, target.lat[:, None] ** 2 + target.lon + 360, rtol=1e-5)


def test_averaging_keeps_the_water():
    values = np.random.default_rng(0).random(SOURCE.shape)
    found = Regridder.between(SOURCE, SOURCE.coarsened(2), "average")(values)
    np.testing.assert_allclose(found, values.reshape(5, 2, 6, 2).mean(axis=(1, 3)), rtol=1e-5)


def test_the_edge_value_holds_for_half_a_cell_and_no_further():
    near = Grid([-0.49, 9.49], [100.0])
    require_cover(SOURCE, near, "file.nc")
    values = SOURCE.lat[:, None] + np.ones(SOURCE.shape)
    assert Regridder.between(SOURCE, near)(values).ravel().tolist() == [1, 10]
    with pytest.raises(InputError, match=r"file\.nc does not cover"):
        require_cover(SOURCE, Grid([-0.6, 5], [100.0]), "file.nc")


def test_grids_that_differ_by_float32_rounding_match():
    grid = Grid(-43.715 + 0.11 * np.arange(316), 112.905 + 0.11 * np.arange(376))
    assert grid.matches(Grid(grid.lat.astype(np.float32), grid.lon.astype(np.float32)))
    assert not grid.matches(Grid(grid.lat + 0.045, grid.lon))
