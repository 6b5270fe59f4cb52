"""Draws members from each cell's predictive distribution, for `copula` and `crpsnet`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rainscale.core.fields import Block
from rainscale.core.grid import Grid
from rainscale.core.parallel import kernel, parallel_map, spans
from rainscale.core.places import Stations
from rainscale.core.regrid import Regridder
from rainscale.core.spool import Spool, array_on_disk
from rainscale.core.target import Target
from rainscale.methods.base import day_spans
from rainscale.methods.copula.coupling import RAW_SHARE, hidden_variance, make_latent, stratify
from rainscale.methods.copula.member_totals import STEPS_PER_SCORE, MemberTotals
from rainscale.methods.copula.totals import Totals
from rainscale.stats.quantile_tables import STEPS_PER_ROOT, Tables
from rainscale.stats.smooth_noise import Correlation, SmoothNoise

# Ranking M members costs a season's total about this / M^2 of its variance. Where totals are not
# calibrated, the noise makes it up.
RANKING_LOSS = 5
_STEPS_PER_LATENT = 24
# More scores than this wait for their totals in a file.
_VALUES_IN_MEMORY = 400_000_000
_VALUES_PER_TASK = 1 << 18
f32 = np.float32

# Normal scores, as (day, member, cell), for a stretch of days. Stretches are asked for in order.
Pattern = Callable[[slice], np.ndarray]


@dataclass(eq=False)
class Link:
    """Ties a variable's members to those of the variables that were drawn before it.

    latent = own * its own latent + sum(weight * an earlier variable's)
    """

    own: float = 1.0
    # Each earlier variable's weight, its `latents`, and the positions of our cells among its own.
    earlier: list[tuple[float, Spool, np.ndarray | slice]] = field(default_factory=list)
    # Filled with a (member, cell) int8 row for each day, if a later variable needs it.
    latents: Spool | None = None


@dataclass(frozen=True, eq=False)
class Prediction:
    """All that members are drawn from."""

    target: Target
    climate: Tables
    correlation: Correlation
    days: np.ndarray
    # Of the normal score on the first days, as (day, cell). Later days have 0 and 1.
    mean: np.ndarray
    deviation: np.ndarray
    least: float
    totals: Totals | None
    # The raw members, as (day, member, lat, lon) on `grid`.
    grid: Grid
    raw_scores: np.ndarray
    raw_dry: np.ndarray
    raw_memory: np.ndarray
    # Where the cells lie in the noise, if they are picked from a grid.
    positions: np.ndarray | None = None

    def take(self, cells: np.ndarray) -> "Prediction":
        places = self.target.places
        on_grid = np.stack(np.divmod(self.target.cells[cells], places.shape[1]))
        return replace(
            self,
            target=Target.whole(self.target.points(cells)),
            climate=self.climate.take(cells),
            correlation=self.correlation.take(cells),
            mean=self.mean.take(cells, axis=1),
            deviation=self.deviation.take(cells, axis=1),
            totals=self.totals and self.totals.take(cells),
            positions=None if isinstance(places, Stations) else on_grid,
        )

    def draw(
        self,
        members: int,
        seed: Sequence[int],
        pattern: Pattern | None = None,
        link: Link | None = None,
    ) -> Iterator[Block]:
        """Members past the raw ones follow noise alone. A `pattern` ranks in place of both."""
        cells, stretches = self.target.cells.size, day_spans(self.days, members, self.target)
        drawer = _Drawer(self, members, seed, pattern, link or Link())
        seasons = self.climate.seasons(self.days)
        if self.totals is None:
            for span in stretches:
                rain = np.empty((members, span.stop - span.start, cells), np.float32)

                def to_rain(
                    day: int, scores: np.ndarray, first: int = span.start, rain: np.ndarray = rain
                ) -> None:
                    self.climate.rain(seasons[day], scores, rain[:, day - first])

                drawer.each_day(span, to_rain)
                yield Block(0, span.start, rain)
            return
        shape = self.days.size, members, cells
        room = np.empty if np.prod(shape) <= _VALUES_IN_MEMORY else array_on_disk
        held = room(shape, np.int16)
        for span in stretches:
            drawer.each_day(span, lambda day, scores: _pack(scores, held[day]))
        MemberTotals(self.target, self.climate, self.days, self.totals, self.least).apply(held)
        for span in stretches:
            yield Block(0, span.start, _unpacked(held[span].view(np.uint16)))


class _Drawer:
    def __init__(
        self,
        prediction: Prediction,
        members: int,
        seed: Sequence[int],
        pattern: Pattern | None,
        link: Link,
    ) -> None:
        self._prediction, self._pattern, self._link = prediction, pattern, link
        target, correlation = prediction.target, prediction.correlation
        guided = min(prediction.raw_scores.shape[1], members)
        # One raw member has no rank.
        self._guided = guided if guided > 1 else 0
        own = replace(correlation, time=self._member_memory(members))
        self._noise = SmoothNoise(target, own, members, seed, prediction.positions)
        # What the members share has no memory, or the ensemble's mean total would wander by chance.
        forgetful = replace(correlation, time=np.eye(correlation.time.size)[0])
        self._common = SmoothNoise(target, forgetful, 2, [*seed, 1, 1], prediction.positions)
        self._to_fine = Regridder.between(prediction.grid, target.places)
        self._usual = np.zeros(target.cells.size, f32), np.ones(target.cells.size, f32)

    def _member_memory(self, members: int) -> np.ndarray:
        """The noise's persistence for each member, such that it persists as observed rain does."""
        wanted = self._prediction.correlation.time.copy()
        if members > 1 and self._prediction.totals is None:
            wanted[-1] *= 1 + RANKING_LOSS / members**2
        memory = np.tile(wanted / wanted.sum(), (members, 1))
        guided = memory[: self._guided]
        guided[:] = np.maximum(guided - RAW_SHARE * self._prediction.raw_memory, 0)
        return memory / memory.sum(axis=1, keepdims=True)

    def each_day(self, span: slice, take: Callable[[int, np.ndarray], None]) -> None:
        """Hand over each day's normal scores, as (member, cell), from several threads."""
        prediction, guided = self._prediction, self._guided
        count = span.stop - span.start
        lattices, common = self._noise.advance(count), self._common.advance(count)
        given = self._pattern(span) if self._pattern else None

        def draw(part: slice) -> None:
            days = slice(span.start + part.start, span.start + part.stop)
            shared = self._common.on_cells(common[part])
            scores = (
                self._noise.on_cells(lattices[part])
                if given is None
                else np.array(given[part], f32)
            )
            raw = hidden = scores[:, :0]
            if guided and given is None:
                own, dry = prediction.raw_scores[days, :guided], prediction.raw_dry[days, :guided]
                both = self._to_fine(np.stack([own, dry * hidden_variance(own)]))
                raw, hidden = prediction.target.gather(both)
            for at, day in enumerate(range(days.start, days.stop)):
                make_latent(raw[at], hidden[at], shared[at], scores[at])
                self._finish(day, scores[at])
                take(day, scores[at])

        at_once = _VALUES_PER_TASK // (lattices.shape[1] * prediction.target.places.size)
        parallel_map(draw, spans(count, max(1, at_once)))

    def _finish(self, day: int, scores: np.ndarray) -> None:
        """From latent scores to the members' own."""
        prediction, link = self._prediction, self._link
        if link.earlier:
            scores *= f32(link.own)
        for weight, latents, cells in link.earlier:
            scores += f32(weight / _STEPS_PER_LATENT) * latents.read([day])[0][:, cells]
        if link.latents is not None:
            link.latents.write(day, np.rint(np.clip(scores, -5, 5) * _STEPS_PER_LATENT))
        followed = day < len(prediction.mean)
        mean, deviation = (
            (prediction.mean[day], prediction.deviation[day]) if followed else self._usual
        )
        stratify(scores, mean, deviation, f32(prediction.least))


def _unpacked(roots: np.ndarray) -> np.ndarray:
    """(member, day, cell) rain, from (day, member, cell) roots."""
    rain = np.empty((roots.shape[1], len(roots), roots.shape[2]), np.float32)
    parallel_map(lambda member: _unpack(roots, member, rain[member]), range(len(rain)))
    return rain


@kernel
def _pack(scores: np.ndarray, packed: np.ndarray) -> None:
    for member in range(len(scores)):
        line, out = scores[member], packed[member]
        for cell in range(line.size):
            out[cell] = np.int32(np.floor(line[cell] * f32(STEPS_PER_SCORE) + f32(0.5)))


@kernel
def _unpack(roots: np.ndarray, member: int, rain: np.ndarray) -> None:
    for day in range(len(roots)):
        line, out = roots[day, member], rain[day]
        for cell in range(line.size):
            out[cell] = (f32(line[cell]) * f32(1 / STEPS_PER_ROOT)) ** 2
