import numpy as np
import xarray as xr
from xclim import atmos

from rainscale.verify.indices import yearly_indices
from tests.support.showers import showers


def test_indices_agree_with_xclim():
    rain = (2 * showers(366, 3, 4)).round(1)
    rain[:3, 0, 0] = 1, 10, 40
    rain[:, 1, 1] = 0
    rain[50, 2, 2] = np.nan
    pr = xr.DataArray(
        rain.astype(float),
        {"time": xr.date_range("2000-01-01", periods=366)},
        ["time", "lat", "lon"],
        attrs={"units": "mm/d", "standard_name": "precipitation_flux"},
    )
    pr.attrs["cell_methods"] = "time: mean within days"
    expected = {
        "rx1day": atmos.max_1day_precipitation_amount(pr, freq="YS"),
        "r10mm": atmos.wetdays(pr, thresh="10 mm/d", freq="YS"),
        "r40mm": atmos.wetdays(pr, thresh="40 mm/d", freq="YS"),
        "prcptot": atmos.wet_precip_accumulation(pr, thresh="1 mm/d", freq="YS"),
    }
    found = yearly_indices(rain)
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values[0], rtol=1e-5, err_msg=name)


def test_missing_days_can_be_skipped():
    found = yearly_indices(
        np.array([[12, np.nan], [np.nan, np.nan], [0.5, np.nan]]), skip_missing=True
    )
    np.testing.assert_array_equal(list(found.values()), [[x, np.nan] for x in (12, 1, 0, 12)])
