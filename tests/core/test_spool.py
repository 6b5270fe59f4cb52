"""Rows on disk read back as an array's would."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from rainscale.core import spool
from rainscale.errors import StorageError


@pytest.mark.parametrize("small_bytes", [0, 1 << 24])
@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.float32])
def test_rows_written_in_any_order_read_back(monkeypatch, dtype, small_bytes):
    monkeypatch.setattr(spool, "_SMALL_BYTES", small_bytes)
    random = np.random.default_rng(0)
    expected, rows = np.zeros((40, 3, 2), dtype), spool.Spool((3, 2), dtype)
    assert rows.append(expected[:5]) == range(5)
    for first in random.integers(0, 36, 30):
        expected[first : first + 4] = random.integers(-100, 100, (4, 3, 2))
        rows.write(first, expected[first : first + 4])
        wanted = random.integers(0, len(rows), 12)
        np.testing.assert_array_equal(rows.read(wanted), expected[wanted], strict=True)
    with pytest.raises(IndexError):
        rows.read([len(rows)])


def test_an_array_on_disk_holds_values_and_a_full_disk_is_explained(monkeypatch):
    values = spool.array_on_disk((3, 2, 5), np.int16)
    values[2, 1] = 7
    assert values.sum() == 35
    monkeypatch.setattr("tempfile.TemporaryFile", partial(open, "/dev/full", "wb"))
    if Path("/dev/full").exists():
        with pytest.raises(StorageError, match="point TMPDIR at a larger disk"):
            spool.array_on_disk((3, 2, 5), np.int16)
