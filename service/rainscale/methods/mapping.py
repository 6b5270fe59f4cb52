"""Empirical quantile mapping, as `qm`, `bcsd` and calibrated networks use it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rainscale.core.logs import log
from rainscale.core.parallel import kernel
from rainscale.methods.climates import band_arrays, load_bands
from rainscale.methods.normal import normal_cdf, normal_quantile
from rainscale.methods.tables import DRY_MM, Tables

# The score above which a forecast is wet on under 1% of days: too few to map.
_TOO_DRY_SCORE = 2.326


@dataclass(frozen=True, eq=False)
class QuantileMap:
    """Gives a forecast the observed rain of the same quantile, by lead band and season."""

    forecast: list[Tables]
    observed: Tables

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> "QuantileMap":
        return cls(load_bands(arrays), Tables.load(arrays, "observed"))

    def arrays(self) -> dict[str, np.ndarray]:
        return band_arrays(self.forecast) | self.observed.arrays("observed")

    def count_fallbacks(self, name: str) -> int:
        """Count, and report, the cells whose wet forecasts pass unchanged in some season."""
        too_dry = [band.dry_score[band.covered == 1] > _TOO_DRY_SCORE for band in self.forecast]
        count = int(np.concatenate(too_dry).any(axis=0).sum())
        if count:
            log.warning(
                "Some cells have too few wet forecasts to map in some season; there, forecast "
                "rain passes unchanged",
                method=name,
                cells=count,
            )
        return count

    def map_day(
        self, band: int, season: int, rain: np.ndarray, noise: np.ndarray, result: np.ndarray
    ) -> None:
        """Map (member, cell) rain into `result`. Normal `noise`, used up, orders the dry days."""
        forecast = self.forecast[band]
        spread_below(noise, forecast.dry_score[season])
        self.observed.rain(season, forecast.scores(season, rain, noise), result)
        too_dry = np.flatnonzero(forecast.dry_score[season] > _TOO_DRY_SCORE)
        result[:, too_dry] = np.where(
            rain[:, too_dry] < DRY_MM, result[:, too_dry], rain[:, too_dry]
        )


@kernel
def spread_below(noise: np.ndarray, dry_score: np.ndarray) -> None:
    """Squeeze standard normal noise into the scores of dry days."""
    share = np.empty(dry_score.size, np.float32)
    for cell in range(share.size):
        share[cell] = normal_cdf(dry_score[cell])
    for row in range(noise.shape[0]):
        line = noise[row]
        for cell in range(line.size):
            line[cell] = normal_quantile(normal_cdf(line[cell]) * share[cell])
