import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rainscale
from tests.compatibility.freeze import HERE, interface


def test_no_released_name_has_gone():
    assert set((HERE / "interface.txt").read_text().splitlines()) - interface() == set()


@pytest.mark.parametrize("frozen", sorted(HERE.glob("*.tar.xz")), ids=lambda path: path.name)
def test_a_released_store_opens_and_its_models_give_the_same_rain(frozen, tmp_path):
    with tarfile.open(frozen) as archive:
        archive.extractall(tmp_path)
    config = rainscale.load_config(tmp_path / "rainscale.toml")
    stored = {m: rainscale.open_forecast(config.store, m).pr.values for m in config.methods}

    outcomes = rainscale.run(config, force=True)

    assert [outcome.state for outcome in outcomes] == ["published"] * len(stored)
    for method, before in stored.items():
        after = rainscale.open_forecast(config.store, method).pr.values
        assert np.nanmean(before) > 0.1, method
        # Processors round differently, which can move a value across a threshold.
        assert np.isclose(after, before, 0.01, 0.11, equal_nan=True).mean() > 0.995, method


# Format 1 has neither.
@pytest.mark.parametrize("frozen", sorted(HERE.glob("*.tar.xz"))[1:], ids=lambda path: path.name)
@pytest.mark.parametrize("name", ["weather", "stations"])
def test_released_variables_stations_totals_and_outlooks_stay_the_same(frozen, name, tmp_path):
    with tarfile.open(frozen) as archive:
        archive.extractall(tmp_path)
    config = rainscale.load_config(tmp_path / f"{name}.toml")
    stored = {m: rainscale.open_forecast(config.store, m).load() for m in config.methods}
    published = list(Path(config.store).glob("forecasts/copula/*/*/outlook.nc"))
    assert len(published) == (name == "weather")

    rainscale.make_outlook(config, method="copula", output=tmp_path / "outlook", events=False)
    rainscale.run(config, force=True)

    made = xr.load_dataset(tmp_path / "outlook/outlook.nc")
    assert made.pr_exceedance_probability.max() > 0
    for before in map(xr.load_dataset, published):
        assert (
            before.pr_past_skill.notnull().any() and before.pr_past_skill.encoding["scale_factor"]
        )
        for variable, values in before.data_vars.items():
            if step := values.encoding.get("scale_factor"):
                np.testing.assert_allclose(made[variable], values, 0.01, 1.5 * step)
    for method, before in stored.items():
        after = rainscale.open_forecast(config.store, method)
        assert ("tasmax" in before, "station" in before.dims) == (bool(published), not published)
        for variable in {"pr", "tasmax"} & set(before):
            same = np.isclose(after[variable], before[variable], 0.01, 0.11, equal_nan=True)
            assert same.mean() > 0.995, (method, variable)
