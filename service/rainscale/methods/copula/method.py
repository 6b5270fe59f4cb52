"""`copula`: calibrated distributions of days and of totals, and members that follow both."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from rainscale.core.fields import Block, Ensemble
from rainscale.core.logs import log
from rainscale.core.parallel import parallel_map, spans
from rainscale.core.regrid import Regridder
from rainscale.core.variables import RAIN
from rainscale.errors import RainscaleError
from rainscale.methods.base import Carry, DrawSettings, Forecast, Method
from rainscale.methods.copula.daily import Regression, band_of, mean_score, predictors
from rainscale.methods.copula.daily_fit import fit_daily
from rainscale.methods.copula.members import Prediction
from rainscale.methods.copula.totals import Periods, RawStart, Totals, TotalsRegression
from rainscale.methods.copula.totals_fit import MIN_YEARS, fit_totals
from rainscale.methods.fitting.climates import (
    coarse_forecast_climate,
    member_scores,
    observed_climate,
)
from rainscale.methods.fitting.correlations import observed_correlation, raw_memory
from rainscale.methods.fitting.training_set import TrainingSet
from rainscale.methods.model import Fitted
from rainscale.stats.quantile_mapping import band_arrays, load_bands
from rainscale.stats.quantile_tables import DRY_MM, Tables
from rainscale.stats.smooth_noise import Correlation

# The mean and deviation of the normal score on a start's first days, as (day, cell).
Daily = tuple[np.ndarray, np.ndarray]
_CELLS_PER_TASK = 512


class Copula(Method[Any]):
    Settings: ClassVar[type[DrawSettings]] = DrawSettings
    projects = False

    @classmethod
    def fit(cls, name: str, settings: Any, training: TrainingSet) -> Fitted:
        daily, totals = training.derive(fit_daily), training.derive(fit_totals)
        if totals is None:
            log.warning(
                f"Totals are not calibrated, since that takes {MIN_YEARS} years", method=name
            )
        return Fitted(
            training.derive(observed_climate).arrays("observed")
            | band_arrays(training.derive(coarse_forecast_climate))
            | training.derive(observed_correlation).arrays()
            | {"raw_memory": training.derive(raw_memory)}
            | training.series.sample.arrays()
            | daily.regression.arrays()
            | (totals.arrays() if totals else {}),
            details={"followed_days": daily.signal.shape[1]},
        )

    def prepare(self) -> None:
        arrays, self.grid = self.model.arrays, self.model.sources[RAIN]
        self.climate = Tables.load(arrays, "observed")
        self.forecast_climate = load_bands(arrays)
        self.regression = Regression.load(arrays, self.target)
        self.totals = TotalsRegression.load(arrays)
        self.to_fine = Regridder.between(self.grid, self.target.places)

    def members(self, ensemble: Ensemble) -> int:
        return self.settings.count(ensemble)

    def downscale(self, ensemble: Ensemble, carry: Carry) -> Iterator[Block]:
        return self.forecast(ensemble).blocks

    def forecast(self, ensemble: Ensemble) -> Forecast:
        return self.drawn(self.predict(self.conformed(ensemble)), ensemble)

    def drawn(self, prediction: Prediction, ensemble: Ensemble, **how: Any) -> Forecast:
        """`how` is for `Prediction.draw`."""
        seed = self.seed(ensemble)
        return Forecast(
            prediction.draw(self.members(ensemble), seed, **how),
            {RAIN: prediction.totals.by_period()} if prediction.totals else {},
            {RAIN: lambda cells, members: prediction.take(cells).draw(members, seed)},
        )

    def predict(self, ensemble: Ensemble) -> Prediction:
        """From a conformed ensemble."""
        if self.model.record.format == 1:
            ensemble = replace(ensemble, ages=None)
        scores = member_scores(self.forecast_climate, ensemble, self.leads(ensemble))
        mean, deviation = self.daily(ensemble, scores)
        if not np.isfinite(mean.sum() + deviation.sum()):
            raise RainscaleError(
                f"The {self.model.record.method} forecast of {ensemble.init} has values that are "
                "not finite. Check the input, or fit it again."
            )
        return Prediction(
            self.target,
            self.climate,
            Correlation.load(self.model.arrays),
            ensemble.days,
            mean,
            deviation,
            self.amounts.least,
            self._totals(ensemble, (mean, deviation)),
            self.grid,
            scores,
            ensemble.rain.values.swapaxes(0, 1) < DRY_MM,
            self.model.arrays["raw_memory"],
        )

    def daily(self, ensemble: Ensemble, scores: np.ndarray, at_least: int = 0) -> Daily:
        leads, seasons = self.leads(ensemble), self.climate.seasons(ensemble.days)
        days = max(at_least, self.regression.followed_days(leads))
        signal = self.regression.signal(predictors(mean_score(scores, ensemble.weights)), leads)
        mean, deviation = np.empty((2, days, self.target.cells.size), np.float32)

        bands = band_of(leads[:days])

        def alike(run: slice) -> None:
            mean[run], deviation[run] = self.regression.distribution(
                self.target.gather(self.to_fine(signal[run])),
                int(bands[run.start]),
                self.climate.dry_score[seasons[run.start]],
            )

        changes = np.flatnonzero(np.diff(bands) | np.diff(seasons[:days])) + 1
        parallel_map(alike, [slice(a, b) for a, b in pairwise([0, *changes, days]) if b > a])
        return mean, deviation

    def _totals(self, ensemble: Ensemble, daily: Daily) -> Totals | None:
        if self.totals is None:
            return None
        days, least, sample = ensemble.days, self.amounts.least, self.totals.sample
        followed, given = self.regression.followed_days(self.leads(ensemble)), len(daily[0])
        periods, seasons = Periods.of(days, followed), self.climate.seasons(days)
        held, which = np.unique(seasons, return_inverse=True)
        in_piece, in_season = periods.piece_days, np.eye(held.size, dtype=np.float32)[which]
        # How many days of each season each piece has: in all, past `given`, and past `followed`.
        whole, rest, late_seasons = (in_piece[:, d:] @ in_season[d:] for d in (0, given, followed))
        sharpening = sample.spread(self.totals.sharpening[held])
        moments = np.empty((5, len(in_piece), self.target.cells.size), np.float32)

        def of_cells(cells: slice) -> None:
            climate = self.climate.take(cells)
            usual = climate.usual_moments(held, least)
            own = climate.moments(seasons[:given], daily[0][:, cells], daily[1][:, cells], least)
            mean, variance = in_piece[:, :given] @ own + rest @ usual
            sharp = usual[0] * sharpening[:, cells]
            late = late_seasons @ sharp
            first = mean + late - late_seasons @ usual[0]
            moments[..., cells] = np.maximum([first, variance, late, whole @ sharp, mean], 0)

        parallel_map(of_cells, spans(self.target.cells.size, _CELLS_PER_TASK))
        to_sample = Regridder.between(self.grid, self.target.points(sample.cells))
        raw = to_sample(ensemble.rain.values)[:, :, 0]
        start = RawStart(days, ensemble.init.year, raw, ensemble.weights, followed)
        return self.totals.predict(start, periods, moments)
