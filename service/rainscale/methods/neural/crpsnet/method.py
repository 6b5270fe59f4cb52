"""`crpsnet`: a network, trained on the CRPS, corrects the distribution that `copula` gives.

The correction starts at zero, and is kept only at leads where held-out years show that it helps.
"""

import numpy as np
from pydantic import Field

from rainscale.core.fields import Ensemble
from rainscale.core.logs import log
from rainscale.core.parallel import parallel_map, spans
from rainscale.core.places import Stations
from rainscale.core.variables import RAIN
from rainscale.methods.base import DrawSettings
from rainscale.methods.copula.daily import WINDOWS
from rainscale.methods.copula.method import Copula, Daily
from rainscale.methods.fitting.trainer import Task, TrainSettings
from rainscale.methods.fitting.training_set import TrainingSet
from rainscale.methods.model import Fitted
from rainscale.methods.neural.crpsnet.samples import SummarySamples
from rainscale.methods.neural.crpsnet.summaries import Summaries
from rainscale.methods.neural.patches import daily_folds, train_days
from rainscale.methods.neural.runtime import open_network
from rainscale.methods.neural.tensors import grid_of, pad_maps, static_maps
from rainscale.stats.quantile_tables import thin

# The shares of the correction that are tried on held-out years.
STRENGTHS = (0.0, 0.5, 1.0)
# The gain must be this many standard errors, between stretches of this many days, to be believed.
_MIN_STANDARD_ERRORS = 2.0
_INDEPENDENT_DAYS = 10


class CrpsnetSettings(DrawSettings, TrainSettings):
    patch: int = Field(128, ge=8)
    networks: int = Field(3, ge=1, le=16)


class Crpsnet(Copula):
    Settings = CrpsnetSettings

    @classmethod
    def fit(cls, name: str, settings: CrpsnetSettings, training: TrainingSet) -> Fitted:
        copula = Copula.fit(name, settings, training)
        if training.amounts.variable != RAIN:
            return copula
        if isinstance(training.target.places, Stations):
            log.info("The network needs a grid, so at stations this equals copula", method=name)
            return copula
        days = train_days(settings, training)
        last_day = max(days, copula.details["followed_days"])
        samples = SummarySamples(training, days, last_day, settings.patch)
        folds = daily_folds(samples.years, samples.days, settings, settings.networks)
        static = pad_maps(static_maps(training), samples.patches.padded, mode="edge")
        trained = training.options.train(
            Task(
                name,
                settings,
                samples,
                folds,
                shape={"channels": samples.channels, "static": static},
                identity=training.identity,
                examples=lambda: map(samples.whole, thin(folds[0].fitting, 64)),
            )
        )
        positions, losses = trained.example_losses
        strengths = [
            _believable_strength(samples.days[positions[chosen]], losses[chosen])
            for chosen in (samples.early[positions], ~samples.early[positions])
        ]
        details = {
            "train_days": days,
            "leads": [int(samples.leads.min()), int(samples.leads[samples.early].max())],
            "last_lead": int(samples.leads.max()),
            "strengths": strengths,
        }
        details = copula.details | trained.details | details
        return Fitted(copula.arrays, trained.networks, details, trained.held_out)

    def prepare(self) -> None:
        super().prepare()
        self.session = None
        if any(self.model.record.details.get("strengths", ())):
            self.session, self.precision = open_network(self.model, self.runtime, threads=1)
            self.provider = self.session.provider

    def daily(self, ensemble: Ensemble, scores: np.ndarray, at_least: int = 0) -> Daily:
        if self.session is None:
            return super().daily(ensemble, scores)
        record, leads, grid = self.model.record, self.leads(ensemble), grid_of(self.target)
        first, last_early = record.details["leads"]
        strength = np.where(leads <= last_early, *record.details["strengths"]).astype(np.float32)
        strength[(leads < first) | (leads > record.details["last_lead"])] = 0
        switched_on = np.flatnonzero(strength)
        count = int(switched_on.max(initial=-1)) + 1
        mean, deviation = super().daily(ensemble, scores, count)
        reach = slice(count + WINDOWS[-1][1])
        opening = ensemble.part(slice(None), reach)
        summaries = Summaries(opening, scores[reach], leads, record.normalisation, grid)
        session = self.session

        def correct(part: slice) -> None:
            days = switched_on[part]
            maps = session.run({"summaries": summaries.of_days(days)})[0]
            changes = self.target.gather(maps[..., : grid.shape[0], : grid.shape[1]])
            for day, change in zip(days, changes, strict=True):
                # An infinite change would otherwise pass for a deviation of zero.
                change *= strength[day] if np.isfinite(change).all() else np.nan
                mean[day] += change[0]
                deviation[day] *= np.exp(change[1])

        # So small a network gains more from a day on each core than from sharing one out.
        parallel_map(correct, spans(switched_on.size, session.batch_size(grid.size // 4 + 1)))
        return mean, deviation


def _believable_strength(days: np.ndarray, losses: np.ndarray) -> float:
    """The best of `STRENGTHS`, from each held-out day's loss under each; zero if it may be luck."""
    _, stretch = np.unique(days.astype(np.int64) // _INDEPENDENT_DAYS, return_inverse=True)
    if stretch.size == 0 or stretch.max() < 4:
        return 0.0
    best = int(losses.sum(axis=0).argmin())
    gains = np.bincount(stretch, losses[:, 0] - losses[:, best])
    error = gains.std(ddof=1) / np.sqrt(gains.size)
    return STRENGTHS[best] if gains.mean() > _MIN_STANDARD_ERRORS * error else 0.0
