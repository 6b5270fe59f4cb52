"""Standard normal noise that is smooth in space and time, with correlations fitted to rain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rainscale.core.dates import season_of
from rainscale.core.grid import Target
from rainscale.core.parallel import kernel, parallel_map, spans
from rainscale.core.regrid import Regridder, Taps
from rainscale.methods.tables import Tables, mean_dry_score, thin
from rainscale.methods.training import TrainingSet

# The noise is a sum of parts. In space, white noise blurred over these many cells:
WIDTHS = np.array([1.5, 4.0, 12.0, 36.0, 108.0])
# and in time, first-order autoregressions with these day-to-day correlations.
MEMORIES = np.array([0.0, 0.55, 0.85, 0.975], np.float32)
_NODES_PER_WIDTH = 0.7
_MAX_LAG = 45


@dataclass(frozen=True, eq=False)
class Correlation:
    """The share of the variance in each part."""

    space: np.ndarray
    time: np.ndarray

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> "Correlation":
        return cls(arrays["noise_space"], arrays["noise_time"])

    def arrays(self) -> dict[str, np.ndarray]:
        return {"noise_space": self.space, "noise_time": self.time}


class SmoothNoise:
    """A stream of days for each member. It depends on the seed alone, not on how it is taken."""

    def __init__(
        self, target: Target, correlation: Correlation, members: int, seed: Sequence[int]
    ) -> None:
        self._target, self._members = target, members
        self._parts = []
        nodes = 0
        for width, share in zip(WIDTHS, correlation.space, strict=True):
            if share > 0:
                rows, columns = (_blur(size, width) for size in target.grid.shape)
                shape = (int(rows.index.max()) + 1, int(columns.index.max()) + 1)
                blur = Regridder(Taps.of(rows.index, rows.weight * np.sqrt(share)), columns)
                self._parts.append((slice(nodes, nodes + shape[0] * shape[1]), shape, blur))
                nodes += shape[0] * shape[1]
        self._memories = MEMORIES[correlation.time > 0]
        self._weights = np.sqrt(correlation.time[correlation.time > 0]).astype(np.float32)
        self._random = [np.random.default_rng([*seed, member]) for member in range(members)]
        shape = (self._memories.size, nodes)
        self._state = np.stack([r.standard_normal(shape, np.float32) for r in self._random])

    def advance(self, days: int) -> np.ndarray:
        """The next days, still on their lattices, as (day, member, node)."""
        series = np.zeros((self._members, days, self._state.shape[2]), np.float32)

        def step(member: int) -> None:
            state = self._state[member]
            shocks = self._random[member].standard_normal((days, *state.shape), np.float32)
            _autoregress(shocks, self._memories, self._weights, state, series[member])

        parallel_map(step, range(self._members))
        return series.swapaxes(0, 1)

    def on_cells(self, day: np.ndarray) -> np.ndarray:
        """One day of `advance` as (member, cell)."""
        maps = np.zeros((self._members, *self._target.grid.shape), np.float32)
        for nodes, shape, blur in self._parts:
            blur.add(day[:, nodes].reshape(-1, *shape), maps)
        return self._target.gather(maps)


def _blur(size: int, width: float) -> Taps:
    """Gaussian weights from a lattice to `size` cells, scaled so that each has variance 1."""
    position = 1 + np.arange(size)[:, None] * _NODES_PER_WIDTH / width
    index = np.floor(position).astype(np.int64) + np.arange(-1, 3)
    weight = np.exp(-0.5 * ((position - index) / _NODES_PER_WIDTH) ** 2)
    return Taps.of(index, weight / np.linalg.norm(weight, axis=1, keepdims=True))


@kernel
def _autoregress(
    shocks: np.ndarray,
    memories: np.ndarray,
    weights: np.ndarray,
    state: np.ndarray,
    series: np.ndarray,
) -> None:
    for day in range(shocks.shape[0]):
        for part in range(memories.size):
            memory, weight = memories[part], weights[part]
            fresh = np.sqrt(np.float32(1) - memory * memory)
            values, shock, out = state[part], shocks[day, part], series[day]
            for node in range(values.size):
                values[node] = memory * values[node] + fresh * shock[node]
                out[node] += weight * values[node]


def fit_correlation(training: TrainingSet, tables: Tables) -> Correlation:
    """Match the correlations of the observed normal scores, allowing for dry days."""
    target = training.target
    uncensor = _censoring_curve(tables.dry_score[season_of(training.days[::11], len(tables.roots))])

    def scores(days: np.ndarray) -> np.ndarray:
        return tables.censored_scores(days, training.observed(days))

    maps = target.scatter(scores(thin(training.days, 160)))
    distances = np.array([1, 2, 3, 5, 8, 12, 20, 32, 50, 80])
    in_space = [
        _correlate((maps[:, d:], maps[:, :-d]), (maps[:, :, d:], maps[:, :, :-d]))
        for d in distances
    ]
    space = _mixture(
        np.exp(-((distances[:, None] / (2 * WIDTHS)) ** 2)), np.interp(in_space, *uncensor)
    )

    days, cells = training.days[-10_000:], thin(np.arange(target.cells.size), 400)
    offsets = (days - days[0]).astype(np.int64)
    series = np.full((offsets[-1] + 1, cells.size), np.nan, np.float32)
    for part in spans(days.size, 128):
        series[offsets[part]] = scores(days[part])[:, cells]
    lags = np.arange(1, _MAX_LAG + 1)
    in_time = [_correlate((series[lag:], series[:-lag])) for lag in lags]
    return Correlation(space, _mixture(MEMORIES ** lags[:, None], np.interp(in_time, *uncensor)))


def _correlate(*pairs: tuple[np.ndarray, np.ndarray]) -> float:
    """About zero, the mean of scores. NaN if there are no pairs."""
    sums = np.zeros(3)
    for first, second in pairs:
        both = np.isfinite(first + second)
        x, y = first[both], second[both]
        sums += [np.sum(x * y), np.sum(x * x), np.sum(y * y)]
    return float(sums[0] / np.sqrt(sums[1] * sums[2])) if sums[1] * sums[2] > 0 else np.nan


def _censoring_curve(dry_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation seen in censored scores, beside the true one that gives it."""
    random = np.random.default_rng(0)
    dry_score = np.minimum(random.choice(dry_scores.ravel(), 50_000), 2.5)
    if_dry = mean_dry_score(dry_score)
    first, other = random.standard_normal((2, dry_score.size))
    true = np.linspace(0, 1, 21)
    censored = [
        np.where(values < dry_score, if_dry, values)
        for values in (r * first + np.sqrt(1 - r * r) * other for r in true)
    ]
    seen = np.array([_correlate((values, censored[-1])) for values in censored])
    # Mirrored, so that sampling noise around zero still averages to zero.
    seen = (seen - seen[0]) / (1 - seen[0])
    return np.concatenate([-seen[:0:-1], seen]), np.concatenate([-true[:0:-1], true])


def _mixture(parts: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Non-negative shares, summing to 1, whose correlations are nearest those wanted."""
    from scipy.optimize import nnls

    known = np.isfinite(wanted)
    count = parts.shape[1]
    shares = nnls(np.vstack([parts[known], np.full(count, 100.0)]), [*wanted[known], 100.0])[0]
    shares[shares < 0.002] = 0
    return shares / shares.sum()
