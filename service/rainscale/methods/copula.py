"""`copula`: a regression in normal scores gives each cell and day a distribution to draw from."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from rainscale.core.fields import RAIN, Block, Ensemble
from rainscale.core.regrid import Regridder
from rainscale.methods.base import DrawSettings, Method
from rainscale.methods.climates import (
    band_arrays,
    coarse_forecast_climate,
    load_bands,
    member_scores,
    observed_climate,
)
from rainscale.methods.correlations import observed_correlation, raw_memory
from rainscale.methods.draw import draw_members
from rainscale.methods.model import Fitted
from rainscale.methods.noise import Correlation
from rainscale.methods.regression import (
    Regression,
    band_of,
    fit_regression,
    predictors,
)
from rainscale.methods.tables import DRY_MM, Tables
from rainscale.methods.training import TrainingSet

# The mean and deviation of the normal score, as (day, cell), for a stretch of days.
Distribution = Callable[[slice], tuple[np.ndarray, np.ndarray]]


class Copula(Method[Any]):
    Settings: ClassVar[type[DrawSettings]] = DrawSettings
    projects = False

    @classmethod
    def fit(cls, name: str, settings: Any, training: TrainingSet) -> Fitted:
        return Fitted(
            training.derive(observed_climate).arrays("observed")
            | band_arrays(training.derive(coarse_forecast_climate))
            | training.derive(observed_correlation).arrays()
            | {"raw_memory": training.derive(raw_memory)}
            | vars(training.derive(fit_regression))
        )

    def prepare(self) -> None:
        self.climate = Tables.load(self.model.arrays, "observed")
        self.forecast_climate = load_bands(self.model.arrays)
        self.regression = Regression.load(self.model.arrays)
        self.to_fine = Regridder.between(self.model.sources[RAIN], self.target.grid)

    def members(self, ensemble: Ensemble) -> int:
        return self.settings.count(ensemble)

    def distribution(self, ensemble: Ensemble, scores: np.ndarray) -> Distribution:
        leads = self.leads(ensemble)
        signal, bands = self.regression.signal(predictors(scores), leads), band_of(leads)

        def on_cells(days: slice) -> tuple[np.ndarray, np.ndarray]:
            mean, deviation = self.regression.distribution(self.to_fine(signal[days]), bands[days])
            return self.target.gather(mean), self.target.gather(deviation)

        return on_cells

    def downscale(self, ensemble: Ensemble, carry: dict[str, Any]) -> Iterator[Block]:
        scores = member_scores(self.forecast_climate, ensemble, self.leads(ensemble))
        members = self.members(ensemble)
        return draw_members(
            self.target,
            self.climate,
            Correlation.load(self.model.arrays),
            days=ensemble.days,
            day_spans=self.day_spans(ensemble, members),
            distribution=self.distribution(ensemble, scores),
            raw_scores=scores,
            raw_dry=ensemble.rain.values.swapaxes(0, 1) < DRY_MM,
            raw_memory=self.model.arrays["raw_memory"],
            to_fine=self.to_fine,
            members=members,
            seed=self.seed(ensemble),
        )
