"""A store in a local or mounted folder."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from rainscale.errors import ConflictError, StorageError, StorageUnavailableError
from rainscale.storage.base import ABSENT, Entry, Store
from rainscale.storage.retries import with_retries

T = TypeVar("T")

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN}
_LOCK_SECONDS = 60
_NOT_THERE = (FileNotFoundError, NotADirectoryError)


@contextmanager
def explain_os_errors(action: str, path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StorageError(
                f"Cannot {action} {path}: the disk is full ({error.strerror}). "
                "Free some space, for example with `rainscale prune --delete`, and run again."
            ) from error
        kind = StorageUnavailableError if error.errno in _PASSING else StorageError
        raise kind(
            f"Cannot {action} {path}: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from error


class FolderStore(Store):
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()

    def url(self, key: str = "") -> str:
        return str(self.root / key)

    def walk(self, folder: str = "") -> Iterator[Entry]:
        yield from self.files(folder)
        for name in self.folders(folder):
            yield from self.walk(_join(folder, name))

    def files(self, folder: str = "", starting: str = "") -> list[Entry]:
        def listed(path: Path) -> list[Entry]:
            entries = []
            for found in sorted(os.scandir(path), key=lambda found: found.name):
                if found.name.startswith(starting) and found.is_file():
                    with suppress(*_NOT_THERE):
                        entries.append(_entry(_join(folder, found.name), found.stat()))
            return entries

        return self._if_there("list", folder, listed) or []

    def folders(self, folder: str = "") -> list[str]:
        found = self._if_there("list", folder, lambda path: list(os.scandir(path))) or []
        return sorted(entry.name for entry in found if entry.is_dir())

    def _call(self, action: str, key: str, request: Callable[[Path], T]) -> T:
        """A network mount can fail for a moment, as a server can."""

        def attempt() -> T:
            with explain_os_errors(action, self.root / key):
                return request(self.root / key)

        return with_retries(self.url(key), attempt)

    def _if_there(self, action: str, key: str, request: Callable[[Path], T]) -> T | None:
        def tolerant(path: Path) -> T | None:
            with suppress(*_NOT_THERE):
                return request(path)
            return None

        return self._call(action, key, tolerant)

    def stat(self, key: str) -> Entry | None:
        status = self._if_there("read", key, Path.stat)
        return None if status is None else _entry(key, status)

    def read_versioned(self, key: str) -> tuple[bytes | None, str]:
        content = self.read(key)
        # By content, because two quick writes can share a modification time.
        return content, ABSENT if content is None else hashlib.sha256(content).hexdigest()

    def read(self, key: str) -> bytes | None:
        return self._if_there("read", key, Path.read_bytes)

    def open(self, key: str) -> BinaryIO:
        return self._call("read", key, lambda path: path.open("rb"))

    @contextmanager
    def local(self, key: str) -> Iterator[Path]:
        yield self.root / key

    def write(self, key: str, content: bytes | Path, *, expect: str | None = None) -> None:
        def put(path: Path) -> None:
            partial = path.with_name(f".{uuid.uuid4().hex}.partial")
            _create(partial)
            try:
                if isinstance(content, bytes):
                    partial.write_bytes(content)
                else:
                    shutil.copyfile(content, partial)
                with partial.open("rb+") as file:
                    os.fsync(file.fileno())
                self._replace(partial, key, expect)
            finally:
                partial.unlink(missing_ok=True)

        self._call("write", key, put)

    def _replace(self, partial: Path, key: str, expect: str | None) -> None:
        from filelock import FileLock, Timeout

        if expect is None:
            partial.replace(self.root / key)
            return
        try:
            with FileLock(self.root / ".lock", timeout=_LOCK_SECONDS):
                if self.read_versioned(key)[1] != expect:
                    raise ConflictError(f"{self.url(key)} was written by another process.")
                partial.replace(self.root / key)
        except Timeout:
            raise StorageUnavailableError(
                f"Cannot write {self.url(key)}: another process holds {self.url('.lock')}. "
                "End the run that has hung, and run again."
            ) from None

    def delete(self, key: str) -> None:
        path = self.root / key
        self._if_there("delete", key, Path.unlink)
        if path.parent != self.root:
            with suppress(OSError):
                path.parent.rmdir()


def _entry(key: str, status: os.stat_result) -> Entry:
    return Entry(key, status.st_size, status.st_mtime, str(status.st_mtime_ns))


def _create(path: Path) -> None:
    # Another process's `delete` may remove the empty folder between the two steps.
    with suppress(FileNotFoundError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        return
    path.parent.mkdir(parents=True, exist_ok=True)


def _join(folder: str, name: str) -> str:
    return f"{folder.rstrip('/')}/{name}" if folder else name
