"""A store in a local or mounted folder."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rainscale.errors import ConflictError, StorageError, StorageUnavailableError
from rainscale.storage.base import ABSENT, Entry, Store

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN}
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
        names = [e.name for e in self._scan(folder) if e.name.startswith(starting) and e.is_file()]
        entries = (self.stat(_join(folder, name)) for name in sorted(names))
        return [entry for entry in entries if entry]

    def folders(self, folder: str = "") -> list[str]:
        return sorted(entry.name for entry in self._scan(folder) if entry.is_dir())

    def _scan(self, folder: str) -> list[os.DirEntry[str]]:
        with explain_os_errors("list", self.root / folder), suppress(*_NOT_THERE):
            return list(os.scandir(self.root / folder))
        return []

    def stat(self, key: str) -> Entry | None:
        with explain_os_errors("read", self.root / key), suppress(*_NOT_THERE):
            status = (self.root / key).stat()
            return Entry(key, status.st_size, status.st_mtime, str(status.st_mtime_ns))
        return None

    def read_versioned(self, key: str) -> tuple[bytes | None, str]:
        content = self.read(key)
        # By content, because two quick writes can share a modification time.
        return content, ABSENT if content is None else hashlib.sha256(content).hexdigest()

    def read(self, key: str) -> bytes | None:
        with explain_os_errors("read", self.root / key), suppress(*_NOT_THERE):
            return (self.root / key).read_bytes()
        return None

    def open(self, key: str) -> BinaryIO:
        with explain_os_errors("read", self.root / key):
            return (self.root / key).open("rb")

    @contextmanager
    def local(self, key: str) -> Iterator[Path]:
        yield self.root / key

    def write(self, key: str, content: bytes | Path, *, expect: str | None = None) -> None:
        path = self.root / key
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        with explain_os_errors("write", path):
            path.parent.mkdir(parents=True, exist_ok=True)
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

    def _replace(self, partial: Path, key: str, expect: str | None) -> None:
        from filelock import FileLock

        if expect is None:
            partial.replace(self.root / key)
            return
        with FileLock(self.root / ".lock"):
            if self.read_versioned(key)[1] != expect:
                raise ConflictError(f"{self.url(key)} was written by another process.")
            partial.replace(self.root / key)

    def delete(self, key: str) -> None:
        path = self.root / key
        with explain_os_errors("delete", path):
            path.unlink(missing_ok=True)
        if path.parent != self.root:
            with suppress(OSError):
                path.parent.rmdir()


def _join(folder: str, name: str) -> str:
    return f"{folder.rstrip('/')}/{name}" if folder else name
