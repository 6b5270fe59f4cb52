import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rainscale.core.dates import (
    calendar_distance,
    day_of_year,
    format_years,
    parse_years,
    shift_years,
)
from rainscale.errors import InputError


def days(*texts):
    return np.array(texts, "datetime64[D]")


@given(st.sets(st.integers(1950, 2100), min_size=1))
def test_years_survive_formatting(years):
    assert parse_years(format_years(years)) == sorted(years)


@pytest.mark.parametrize("text", ["", "1996-1990", "90-96", "1990-", "1990;1991", "all"])
def test_unreadable_years_are_refused(text):
    with pytest.raises(InputError, match="1990-1996"):
        parse_years(text)


def test_29_february_counts_as_the_28th():
    found = day_of_year(days("2000-02-28", "2000-02-29", "2000-03-01", "2001-03-01", "2000-12-31"))
    assert found.tolist() == [58, 58, 59, 59, 364]
    assert (
        shift_years(days("2000-02-29", "2000-03-01"), 1).tolist()
        == days("2001-02-28", "2001-03-01").tolist()
    )


def test_a_window_reaches_across_new_year():
    assert calendar_distance(*day_of_year(days("1999-12-30", "2004-01-02"))) == 3
