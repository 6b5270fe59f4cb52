"""Random fields that drift east, as sums of waves, so that any grid sees the same weather."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rainscale.core.grid import Grid


@dataclass(frozen=True)
class Waves:
    """A Gaussian field of unit variance that repeats every `period` degrees."""

    period: float
    # The shortest wave fits this many times into the period.
    count: int
    # Power falls away at wavelengths shorter than this many degrees.
    size: float
    # The correlation from one day to the next, moving with the field.
    memory: float
    degrees_a_day: float

    @cached_property
    def _north(self) -> np.ndarray:
        return np.arange(-self.count, self.count + 1) / self.period

    @cached_property
    def _east(self) -> np.ndarray:
        return (np.arange(self.count) + 1) / self.period

    @cached_property
    def _amplitude(self) -> np.ndarray:
        # The shear stretches systems from north-west to south-east, like fronts.
        frequency = np.hypot(self._north[:, None] - 0.45 * self._east, self._east)
        power = (1 + (frequency * self.size) ** 2) ** -1.7
        return np.sqrt(power / power.sum()).astype(np.float32)

    def shocks(self, random: np.random.Generator, days: int) -> np.ndarray:
        """Independent coefficients for each day."""
        # Uniform numbers are the quickest to draw, and a sum of hundreds of waves is normal anyway.
        parts = random.random((days, *self._amplitude.shape, 2), np.float32) - np.float32(0.5)
        return parts.view(np.complex64)[..., 0] * (self._amplitude * np.float32(12**0.5))

    def evolve(self, shocks: np.ndarray) -> np.ndarray:
        """Coefficients in which each day carries on from the one before."""
        step = self.memory * np.exp(-2j * np.pi * self._east * self.degrees_a_day)
        step = step.astype(np.complex64)
        states = shocks * np.float32(np.sqrt(1 - self.memory**2))
        states[0] = shocks[0]
        for day in range(1, len(states)):
            states[day] += step * states[day - 1]
        return states

    def on(self, grid: Grid, states: np.ndarray) -> np.ndarray:
        """Float32 (day, lat, lon)."""
        rows = np.exp(2j * np.pi * np.outer(grid.lat, self._north)).astype(np.complex64)
        columns = np.exp(-2j * np.pi * np.outer(grid.lon, self._east)).astype(np.complex64)
        return (rows @ states).view(np.float32) @ columns.view(np.float32).T
