"""The state of a fit in the store, from which it resumes if it is interrupted."""

import io
import pickle
import time
from typing import Any

import torch

from rainscale.core.logs import log
from rainscale.storage import Store

FORMAT = 1
SECONDS_BETWEEN = 20.0


class Checkpoint:
    def __init__(self, store: Store | None, key: str) -> None:
        self._store, self._key = store, key
        self._saved_at = time.monotonic()

    def load(self) -> dict[str, Any] | None:
        content = self._store.read(self._key) if self._store else None
        if content is None:
            return None
        try:
            # Tensors and plain values only: a file in the store can run no code.
            state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        except (RuntimeError, EOFError, pickle.UnpicklingError):
            log.warning("Starting afresh, because a checkpoint is damaged", key=self._key)
            return None
        return state if state.get("format") == FORMAT else None

    @property
    def due(self) -> bool:
        return time.monotonic() - self._saved_at >= SECONDS_BETWEEN

    def save(self, state: dict[str, Any]) -> None:
        if self._store:
            buffer = io.BytesIO()
            torch.save(state | {"format": FORMAT}, buffer)
            self._store.write(self._key, buffer.getvalue())
        self._saved_at = time.monotonic()
