"""The CRPS, and the moments of an ensemble from which the other scores follow."""

from typing import NamedTuple

import numpy as np

from rainscale.core.parallel import kernel, kernel_helper, parallel_map, spans
from rainscale.stats.rain_histogram import ROUNDING_MM

# Any rain, a wet day and heavy rain.
THRESHOLDS_MM = (0.1, 1.0, 10.0)
THRESHOLDS = np.array(THRESHOLDS_MM, np.float32) - np.float32(ROUNDING_MM)
# Few enough points that all their members stay in the processor's cache.
_POINTS_PER_PASS = 2048
_POINTS_PER_TASK = 1 << 16
# Above this many members, sorting is quicker than taking every pair.
_SORT_ABOVE = 64
# Above this many, float32 sums would lose the fifth decimal.
_DOUBLE_ABOVE = 16


class EnsembleMoments(NamedTuple):
    """At each point, over the members x that it has, against the observation y."""

    members: np.ndarray
    # mean |x - y|
    error: np.ndarray
    # The sum of |x_i - x_j| over i < j.
    pairs: np.ndarray
    mean: np.ndarray
    # mean (x - mean)^2
    variance: np.ndarray
    # The share of members that reach each of THRESHOLDS_MM, as (threshold, point).
    chances: np.ndarray


def crps(forecast: np.ndarray, observed: np.ndarray, *, fair: bool = False) -> np.ndarray:
    """The continuous ranked probability score at each point, in the units of the rain.

        mean_i |x_i - y|  -  sum_i sum_j |x_i - x_j| / (2 K)

    K is M^2 for M members. For the `fair` score (Ferro, 2014) it is M (M - 1), which estimates
    the CRPS of an endless ensemble and is NaN for one member.
    """
    members, truth = as_points(forecast, observed)
    result = np.empty(truth.size, np.float32)

    def score(part: slice) -> None:
        count, error, pairs = _distances(members, truth, part)
        with np.errstate(invalid="ignore", divide="ignore"):
            result[part] = error - pairs / (count * (count - 1 if fair else count))

    parallel_map(score, spans(truth.size, _POINTS_PER_TASK))
    return result.reshape(np.shape(observed))


def as_points(forecast: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Contiguous float32, as (member, point) and (point,)."""
    if np.ndim(forecast) == 0 or np.shape(forecast)[1:] != np.shape(observed):
        raise ValueError(
            f"A forecast of shape {np.shape(forecast)} is not members of observations of shape "
            f"{np.shape(observed)}"
        )
    truth = np.require(observed, np.float32, ["C", "W", "E"]).reshape(-1)
    members = np.require(forecast, np.float32, ["C", "W", "E"])
    return members.reshape(len(members), truth.size), truth


def moments(members: np.ndarray, truth: np.ndarray, part: slice) -> EnsembleMoments:
    """The moments of a part of the points that `as_points` gave."""
    count, error, pairs = _distances(members, truth, part)
    mean, variance = np.zeros((2, count.size), np.float32)
    reached = np.zeros((len(THRESHOLDS_MM), count.size), np.float32)
    _add_moments(members, part.start, count, THRESHOLDS, mean, variance, reached)
    with np.errstate(invalid="ignore"):
        return EnsembleMoments(count, error, pairs, mean, variance / count, reached / count)


def _distances(members: np.ndarray, truth: np.ndarray, part: slice) -> tuple[np.ndarray, ...]:
    precision = np.float64 if len(members) > _DOUBLE_ABOVE else np.float32
    count, error, pairs = sums = np.zeros((3, part.stop - part.start), precision)
    by_sorting = len(members) > _SORT_ABOVE
    _add_distances(members, truth, part.start, not by_sorting, count, error, pairs)
    for piece in spans(count.size, _POINTS_PER_PASS) if by_sorting else ():
        ordered = members[:, part][:, piece].T.copy()
        ordered.sort()
        _sum_sorted_pairs(ordered, count[piece], pairs[piece])
    return tuple(sums.astype(np.float32, copy=False))


@kernel
def _add_distances(
    members: np.ndarray,
    truth: np.ndarray,
    first: int,
    with_pairs: bool,
    counts: np.ndarray,
    errors: np.ndarray,
    pair_sums: np.ndarray,
) -> None:
    # Members are taken four at a time, to load each less often. Rows of NaN add nothing.
    blank = np.full(_POINTS_PER_PASS, np.nan, np.float32)
    for start in range(0, counts.size, _POINTS_PER_PASS):
        stop = min(start + _POINTS_PER_PASS, counts.size)
        count, error, pairs = counts[start:stop], errors[start:stop], pair_sums[start:stop]
        y = truth[first + start : first + stop]
        for i in range(0, members.shape[0], 4):
            a, b, c, d = _four_rows(members, i, first + start, first + stop, blank)
            for p in range(y.size):
                four = a[p], b[p], c[p], d[p]
                count[p] += (_one(a[p]) + _one(b[p])) + (_one(c[p]) + _one(d[p]))
                error[p] += _gaps(y[p], four)
                if with_pairs:
                    pairs[p] += _gaps_within(four)
            for j in range(0, i if with_pairs else 0, 4):
                e, f, g, h = _four_rows(members, j, first + start, first + stop, blank)
                for p in range(y.size):
                    four = e[p], f[p], g[p], h[p]
                    pairs[p] += (_gaps(a[p], four) + _gaps(b[p], four)) + (
                        _gaps(c[p], four) + _gaps(d[p], four)
                    )
        for p in range(y.size):
            error[p] = y[p] if np.isnan(y[p]) else error[p] / count[p]


@kernel_helper
def _four_rows(
    members: np.ndarray, row: int, start: int, stop: int, blank: np.ndarray
) -> tuple[np.ndarray, ...]:
    size = members.shape[0]
    return (
        members[row, start:stop],
        members[row + 1, start:stop] if row + 1 < size else blank,
        members[row + 2, start:stop] if row + 2 < size else blank,
        members[row + 3, start:stop] if row + 3 < size else blank,
    )


@kernel_helper
def _one(value: np.float32) -> np.float32:
    return np.float32(0) if np.isnan(value) else np.float32(1)


@kernel_helper
def _gaps(value: np.float32, four: tuple[np.float32, ...]) -> np.float32:
    a, b, c, d = four
    return (_gap(value, a) + _gap(value, b)) + (_gap(value, c) + _gap(value, d))


@kernel_helper
def _gaps_within(four: tuple[np.float32, ...]) -> np.float32:
    a, b, c, d = four
    return (_gap(a, b) + _gap(a, c) + _gap(a, d)) + (_gap(b, c) + _gap(b, d) + _gap(c, d))


@kernel_helper
def _gap(first: np.float32, second: np.float32) -> np.float32:
    gap = abs(first - second)
    return gap if gap > np.float32(0) else np.float32(0)


@kernel
def _sum_sorted_pairs(ordered: np.ndarray, counts: np.ndarray, pairs: np.ndarray) -> None:
    for point in range(ordered.shape[0]):
        count, total = np.int64(counts[point]), 0.0
        values = ordered[point]
        for rank in range(count):
            total += np.float64(np.int32(2 * rank + 1 - count)) * values[rank]
        pairs[point] = total


@kernel
def _add_moments(
    members: np.ndarray,
    first: int,
    counts: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    squares: np.ndarray,
    reached: np.ndarray,
) -> None:
    zero = np.float32(0)
    for start in range(0, counts.size, _POINTS_PER_PASS):
        stop = min(start + _POINTS_PER_PASS, counts.size)
        mean, square = means[start:stop], squares[start:stop]
        for i in range(members.shape[0]):
            x = members[i, first + start : first + stop]
            for p in range(x.size):
                mean[p] += zero if np.isnan(x[p]) else x[p]
            for level in range(thresholds.size):
                threshold, line = thresholds[level], reached[level, start:stop]
                for p in range(x.size):
                    line[p] += np.float32(x[p] >= threshold)
        mean /= counts[start:stop]
        for i in range(members.shape[0]):
            x = members[i, first + start : first + stop]
            for p in range(x.size):
                gap = (x[p] - mean[p]) * (x[p] - mean[p])
                square[p] += gap if gap > zero else zero
