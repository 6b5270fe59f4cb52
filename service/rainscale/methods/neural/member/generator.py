"""One raw member's days through a network, with what must go before and after it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rainscale.core.fields import Ensemble
from rainscale.core.grid import Grid
from rainscale.core.parallel import spans
from rainscale.core.target import Target
from rainscale.core.variables import RAIN
from rainscale.methods.base import Carry
from rainscale.methods.fitting.climates import MONTHS, RainSample
from rainscale.methods.fitting.correlations import observed_correlation
from rainscale.methods.fitting.survey import lead_band
from rainscale.methods.fitting.training_set import TrainingSet
from rainscale.methods.model import Fitted
from rainscale.methods.neural.member.coarse_cells import CoarseCells
from rainscale.methods.neural.runtime import Session
from rainscale.methods.neural.tensors import NOISE_CHANNELS, NetworkInputs, TensorSpec, grid_of
from rainscale.methods.neural.tiles import TiledNetwork
from rainscale.stats.quantile_mapping import QuantileMap
from rainscale.stats.quantile_tables import fit_observed_tables, pooling_window
from rainscale.stats.smooth_noise import WIDTHS, Correlation, SmoothNoise

Arrays = Mapping[str, np.ndarray]
_INPUT = "input_"


def prefixed(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    return {prefix + name: values for name, values in arrays.items()}


def under(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def fit_input_mapping(training: TrainingSet) -> dict[str, np.ndarray]:
    """Quantile mapping from the forecast's rain to the observations averaged to its cells."""
    cells = CoarseCells(training.sources[RAIN], training.target)
    coarse, days = cells.target, training.days
    mapping = QuantileMap(
        training.derive(RainSample).tables(coarse.cells.size, lambda maps: [coarse.gather(maps)]),
        fit_observed_tables(
            coarse,
            days,
            lambda some: cells.average(training.observed(some)),
            MONTHS,
            pooling_window(days),
        ),
    )
    # A coarse cell is wide already, so the noise that orders its dry days has the least blur.
    ties = Correlation(np.eye(WIDTHS.size)[0], training.derive(observed_correlation).time)
    return prefixed(mapping.arrays() | ties.arrays(), _INPUT)


@dataclass(frozen=True, eq=False)
class Context:
    """Where a generator runs."""

    target: Target
    sources: Mapping[str, Grid]
    continuous: bool
    seed: int
    tile_cells: int


class Generator:
    """A network that was trained on observations is given rain mapped to their climate."""

    def __init__(self, session: Session, fitted: Fitted, context: Context) -> None:
        self.context, target = context, context.target
        self.spec = TensorSpec.model_validate(fitted.details["tensors"])
        self.network = TiledNetwork(session, self.spec, target, context.tile_cells)
        self.inputs = NetworkInputs(
            self.spec, context.sources, grid_of(target), fitted.arrays["static"]
        )
        # The name of the input that takes noise, if there is one.
        self.noise = next((n for n, role in self.spec.roles.items() if role == "noise"), None)
        self._conserves = fitted.details.get("conserve", False)
        self._mapping = None
        if arrays := under(fitted.arrays, _INPUT):
            self._mapping, self._ties = QuantileMap.load(arrays), Correlation.load(arrays)
            self._cells = CoarseCells(context.sources[RAIN], target)

    def rain(
        self, ensemble: Ensemble, member: int, carry: Carry
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of days, as (day, cell) in mm. Below zero, it says how dry a day is.

        Members past the raw ones take the raw ones again, with other noise.
        """
        raw = member % ensemble.members
        batch = self.network.session.batch_size(self.context.target.places.size)
        for days in spans(ensemble.days.size, batch):
            yield days, self._rain(ensemble.part(slice(raw, raw + 1), days), member, carry)

    def _rain(self, part: Ensemble, member: int, carry: Carry) -> np.ndarray:
        leads = part.leads * (not self.context.continuous)
        fields = {name: field.values[0] for name, field in part.fields.items()}
        if self._mapping:
            # The stream under the member's own number is that of its calibration.
            if ~member not in carry.noise:
                seed = [self.context.seed, part.init.toordinal(), member, 1]
                carry.noise[~member] = SmoothNoise(self._cells.target, self._ties, 1, seed)
            coarse = map_days(
                self._mapping,
                self._cells.target.gather(fields[RAIN]),
                part.days,
                lead_band(leads),
                next_days(carry.noise[~member], leads.size),
            )
            fields[RAIN] = self._cells.maps(coarse)
        tensors = self.inputs.build(self.spec.roles.values(), fields)
        if self.noise:
            channels = self.network.session.inputs[self.noise][1]
            shape = (
                channels if isinstance(channels, int) else NOISE_CHANNELS,
                *self.inputs.coarse.shape,
            )
            # A seed for each day, so that the batch size changes nothing.
            seeds = (
                [self.context.seed, member, day.item().toordinal(), abs(lead)]
                for day, lead in zip(part.days, leads, strict=True)
            )
            draws = [np.random.default_rng(s).standard_normal(shape, np.float32) for s in seeds]
            tensors["noise"] = np.stack(draws)
        output = self.network(tensors)
        # Minus infinity would otherwise pass for a dry day.
        rain = self.spec.output.decode(np.where(np.isfinite(output), output, np.float32(np.nan)))
        return self._cells.conserve(rain, coarse) if self._conserves else rain


def next_days(noise: SmoothNoise, count: int) -> np.ndarray:
    """(day, cell), from a stream of one member."""
    return noise.on_cells(noise.advance(count))[:, 0]


def map_days(
    mapping: QuantileMap, rain: np.ndarray, days: np.ndarray, bands: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """(day, cell) rain with the observed distribution. `noise` is standard normal."""
    mapped = np.empty(rain.shape, np.float32)
    for day, season in enumerate(mapping.observed.seasons(days)):
        row = slice(day, day + 1)
        mapping.map_day(bands[day], season, rain[row], noise[row], mapped[row])
    return mapped
