"""What a file leaves unsaid: whether its values run on as totals, and what its times mark."""

import re
from collections.abc import Sequence

import numpy as np

from rainscale.config.sources import Accumulation, Stamp
from rainscale.errors import InputError
from rainscale.ingest.calendars import DAY
from rainscale.ingest.quantities import Request
from rainscale.ingest.series import Series
from rainscale.ingest.timeline import spacing

# Variables of these names are stamped at the end of their step and, in forecasts, run on from
# the start, with no attribute that says so.
_TOTALS_BY_CUSTOM = ("tp", "ssrd")
_SAMPLE_STEPS, _SAMPLE_SIDE, _SAMPLE_VALUES = 32, 200, 2_000_000
# Amounts fall from one step to the next about as often as they rise; totals never should.
_FEW_FALLS = 0.15
_ENOUGH_STEPS, _PLENTY_OF_STEPS = 8, 30


def accumulation_of(every: Sequence[Series], request: Request) -> Accumulation:
    """For one forecast: from the settings, the units, the bounds and, failing those, the values."""
    first = every[0]
    if request.reading.accumulation:
        return request.reading.accumulation
    if not first.conversion.amount:
        return "rate"
    times = np.unique(np.concatenate([series.times for series in every]), axis=0)
    bounded = times[times[:, 2] > times[:, 1]]
    if bounded.size:
        shared = len(bounded) > 1 and np.ptp(bounded[:, 1]) == 0
        return "since_start" if shared else "amount"
    variable = first.maps.variable
    by_custom = variable.name in _TOTALS_BY_CUSTOM
    summed = not by_custom and re.search("sum|mean", variable.text("cell_methods"))
    if summed and len(times) < _PLENTY_OF_STEPS:
        return "amount"
    changes = _sample_changes(every)
    if changes.size and (changes < 0).mean() > _FEW_FALLS:
        return "amount"
    if summed and changes.size > _PLENTY_OF_STEPS and changes.std() > changes.mean() / 2:
        raise InputError(
            f"{first.url}: {variable.name} is labelled as each step's amount, but only ever rises, "
            f"like a running total. To say which it is, {request.mend('accumulation')} as "
            '"amount" or "since_start".'
        )
    convincing = len(times) >= _ENOUGH_STEPS and changes.size >= _ENOUGH_STEPS - 1
    return "since_start" if by_custom or (convincing and not summed) else "amount"


def sample(series: Series, steps: np.ndarray) -> np.ndarray:
    """Some members and cells at these steps, in canonical amounts."""
    whole = series.maps.window
    rows, columns = (max(0, (size - _SAMPLE_SIDE) // 2) for size in whole.grid.shape)
    window = whole.part(slice(rows, rows + _SAMPLE_SIDE), slice(columns, columns + _SAMPLE_SIDE))
    count = min(8, max(1, _SAMPLE_VALUES // (window.grid.size * steps.size)))
    members = series.member_positions[:count]
    values = series.maps.read(members, series.step_positions[steps], window, np.float64)
    return values * series.conversion.scale


def _sample_changes(every: Sequence[Series]) -> np.ndarray:
    """The changes between some steps that are too large to come from packing."""
    steps = sorted(
        (int(time), number, step)
        for number, series in enumerate(every)
        for step, time in enumerate(series.times[:, 0])
    )
    spread = np.unique(np.linspace(0, len(steps) - 1, _SAMPLE_STEPS).astype(int))
    chosen = np.array(steps)[spread]
    parts = [
        sample(every[number], chosen[chosen[:, 1] == number, 2])
        for number in dict.fromkeys(chosen[:, 1].tolist())
    ]
    parts = [part for part in parts if part[:, 0].shape == parts[0][:, 0].shape]
    values = np.nan_to_num(np.concatenate(parts, 1), nan=np.inf)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    with np.errstate(invalid="ignore"):
        changes = np.diff(values, axis=1)
    return changes[np.isfinite(changes) & (np.abs(changes) > 2e-4 * largest)]


def stamp_in_record(stamps: np.ndarray, request: Request) -> Stamp:
    """What a time marks in a record that has no start, if it has no bounds either."""
    step = spacing(stamps)
    if request.reading.stamp:
        return request.reading.stamp
    if step >= DAY:
        return "start"
    if stamps.min() % step == step // 2:
        return "middle"
    return "end" if request.quantity.amounts else "start"


def stamp_in_forecast(
    every: Sequence[Series], start: int, request: Request, rain_from_start: bool
) -> Stamp:
    """The same for a forecast, in which the first step's lead gives it away."""
    stamps = np.unique(np.concatenate([series.times[:, 0] for series in every]))
    step, lead = spacing(stamps), stamps[0] - start
    usual = stamp_in_record(stamps, request)
    if request.reading.stamp or usual == "middle" or (step >= DAY and lead % DAY):
        return usual
    first = every[0]
    if first.maps.variable.name in _TOTALS_BY_CUSTOM:
        return "end"
    if lead == 0 and step < DAY and request.quantity.amounts:
        # Whole days of steps begin with the first; one step more is an empty step 0.
        return "start" if (stamps[-1] - start) % DAY else "end"
    if lead == step and (step < DAY or first.by_lead or rain_from_start):
        return "end"
    return usual
