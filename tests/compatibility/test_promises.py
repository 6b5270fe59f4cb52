import tarfile

import numpy as np
import pytest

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
