"""Rows kept on disk, so that memory does not grow with the archive."""

import tempfile
import threading
import weakref
from collections.abc import Iterable

import numpy as np

from rainscale.errors import StorageError


class Spool:
    """An append-only table of float32 rows of one shape, in an unnamed temporary file."""

    def __init__(self, row_shape: tuple[int, ...]) -> None:
        self.row_shape = row_shape
        self._row_bytes = 4 * int(np.prod(row_shape))
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the spool
        self._lock = threading.Lock()
        self._rows = 0
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._rows

    def append(self, rows: np.ndarray) -> range:
        """Add rows, and return their positions."""
        rows = np.ascontiguousarray(rows, np.float32).reshape(-1, *self.row_shape)
        with self._lock:
            self._file.seek(self._rows * self._row_bytes)
            try:
                self._file.write(rows.data)
                self._file.flush()
            except OSError as error:
                raise StorageError(
                    f"Cannot write working data in {tempfile.gettempdir()}: {error.strerror}. "
                    "Free some space, or point TMPDIR at a larger disk."
                ) from error
            self._rows += len(rows)
            return range(self._rows - len(rows), self._rows)

    def read(self, positions: Iterable[int]) -> np.ndarray:
        wanted = [int(position) for position in positions]
        rows = np.empty((len(wanted), *self.row_shape), np.float32)
        with self._lock:
            for row, position in zip(rows, wanted, strict=True):
                if not 0 <= position < self._rows:
                    raise IndexError(position)
                self._file.seek(position * self._row_bytes)
                self._file.readinto(row.data)
        return rows
