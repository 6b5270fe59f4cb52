"""Draws members from each cell's predictive distribution, for `copula` and `crpsnet`.

Of M members, each takes the quantile at (rank + u) / M, so together they cover the distribution
evenly. A member's rank comes from a latent score: its raw member's normal score, with some smooth
noise. u is where that score lies between those of the members ranked next below and above. For
independent scores that is exactly uniform, and it is 1 on one side of a swap of ranks and 0 on the
other, so maps have no seams.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rainscale.core.fields import Block
from rainscale.core.grid import Target
from rainscale.core.parallel import kernel, kernel_helper, parallel_map
from rainscale.core.regrid import Regridder
from rainscale.methods.noise import Correlation, SmoothNoise
from rainscale.methods.normal import normal_cdf, normal_quantile
from rainscale.methods.tables import TOP_SCORE, Tables

# The raw member's share of the variance of a latent score. The rest adds what it cannot resolve.
_RAW_SHARE = 0.8
_STRETCH = 256
f32 = np.float32


def draw_members(
    target: Target,
    climatology: Tables,
    correlation: Correlation,
    *,
    days: np.ndarray,
    day_spans: Sequence[slice],
    distribution: Callable[[slice], tuple[np.ndarray, np.ndarray]],
    raw_scores: np.ndarray,
    to_fine: Regridder,
    members: int,
    seed: Sequence[int],
) -> Iterator[Block]:
    """`distribution` gives the mean and deviation of the normal score as (day, cell).

    `raw_scores` is (day, raw member, lat, lon). Members past the raw ones follow noise alone.
    """
    seasons = climatology.seasons(days)
    noise = SmoothNoise(target, correlation, members, seed)
    # One raw member has no rank.
    guides = raw_scores[:, :members] if min(raw_scores.shape[1], members) > 1 else None

    def draw(span: slice) -> Block:
        mean, deviation = distribution(span)
        lattices = noise.advance(len(mean))
        rain = np.empty((members, *mean.shape), np.float32)

        def draw_day(day: int) -> None:
            scores = noise.on_cells(lattices[day])
            raw = scores[:0] if guides is None else target.gather(to_fine(guides[span][day]))
            _stratify(raw, scores, mean[day], deviation[day])
            climatology.rain(seasons[span][day], scores, rain[:, day])

        parallel_map(draw_day, range(len(mean)))
        return Block(0, span.start, rain)

    return map(draw, day_spans)


@kernel_helper
def _centre(values: np.ndarray, width: int, mean: np.ndarray, squares: np.ndarray) -> None:
    """Take the mean over members from `values`, and sum the squares of what is left."""
    mean[:] = 0
    squares[:] = 0
    share = f32(1) / f32(max(len(values), 1))
    for member in range(len(values)):
        for cell in range(width):
            mean[cell] += share * values[member, cell]
    for member in range(len(values)):
        for cell in range(width):
            values[member, cell] -= mean[cell]
            squares[cell] += values[member, cell] * values[member, cell]


@kernel
def _stratify(raw: np.ndarray, noise: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> None:
    """Replace (member, cell) `noise` by the members' normal scores."""
    members, guided = noise.shape[0], raw.shape[0]
    latent = np.empty((members, _STRETCH), np.float32)
    guide = np.empty((guided, _STRETCH), np.float32)
    centre, size = np.empty(_STRETCH, np.float32), np.empty(_STRETCH, np.float32)
    unused, squares = np.empty(_STRETCH, np.float32), np.empty(_STRETCH, np.float32)
    rank = np.empty(_STRETCH, np.float32)
    below, above = np.empty(_STRETCH, np.float32), np.empty(_STRETCH, np.float32)
    for first in range(0, noise.shape[1], _STRETCH):
        last = min(first + _STRETCH, noise.shape[1])
        width = last - first
        for member in range(members):
            line = noise[member, first:last]
            for cell in range(width):
                latent[member, cell] = line[cell]
        for member in range(guided):
            line = raw[member, first:last]
            for cell in range(width):
                guide[member, cell] = line[cell]
        # The raw members set only the pattern. The noise sets its level and size, which makes the
        # scores independent standard normals however tight or biased the raw ensemble is.
        _centre(latent, width, centre, size)
        _centre(guide, width, unused, squares)
        for member in range(guided):
            for cell in range(width):
                # Where the raw members agree, as when all are dry, the noise takes over.
                scale = np.sqrt(f32(_RAW_SHARE) / (squares[cell] / f32(guided) + f32(0.02)))
                kept = f32(np.sqrt(1 - _RAW_SHARE)) * latent[member, cell]
                latent[member, cell] = kept + scale * guide[member, cell]
        _centre(latent, width, unused, squares)
        for member in range(members):
            for cell in range(width):
                scale = np.sqrt(size[cell] / (squares[cell] + f32(1e-12)))
                latent[member, cell] = normal_cdf(centre[cell] + scale * latent[member, cell])
        for member in range(members):
            rank[:] = 0
            below[:] = 0
            above[:] = 1
            for other in range(members):
                if other != member:
                    for cell in range(width):
                        own, theirs = latent[member, cell], latent[other, cell]
                        lower = theirs < own
                        rank[cell] += f32(1) if lower else f32(0)
                        low, high = (theirs, f32(1)) if lower else (f32(0), theirs)
                        below[cell] = low if low > below[cell] else below[cell]
                        above[cell] = high if high < above[cell] else above[cell]
            out, shift, spread = noise[member, first:last], mean[first:last], deviation[first:last]
            for cell in range(width):
                within = (latent[member, cell] - below[cell]) / (
                    above[cell] - below[cell] + f32(1e-12)
                )
                score = normal_quantile((rank[cell] + within) / f32(members))
                score = shift[cell] + spread[cell] * score
                out[cell] = f32(TOP_SCORE) if score > f32(TOP_SCORE) else score
