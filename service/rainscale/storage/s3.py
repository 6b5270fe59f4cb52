"""A store in an S3 bucket. Credentials and the endpoint come from boto3's usual sources."""

import functools
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import boto3
import botocore.exceptions as boto_errors
import urllib3
from botocore.config import Config

from rainscale.errors import ConflictError, InputError, StorageError, StorageUnavailableError
from rainscale.storage.base import ABSENT, Entry, Store
from rainscale.storage.folder import explain_os_errors
from rainscale.storage.retries import with_retries

T = TypeVar("T")

_READ_AHEAD_BYTES = 1 << 16
_PASSING_STATUSES = {408, 409, 429, 500, 502, 503, 504}
_PASSING_ERRORS = (
    boto_errors.ConnectionError,
    boto_errors.HTTPClientError,
    boto_errors.IncompleteReadError,
    urllib3.exceptions.HTTPError,
)


class _MissingKeyError(StorageError):
    pass


@functools.cache
def _client(process: int, settings: tuple[tuple[str, str], ...]) -> Any:
    """One client for each process and set of AWS variables."""
    config = Config(
        connect_timeout=10,
        read_timeout=60,
        retries={"total_max_attempts": 1},
        # Some compatible stores reject boto3's default checksums; manifests hold a SHA-256.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    try:
        return boto3.session.Session().client("s3", config=config)
    except ValueError:
        raise InputError(
            "The S3 endpoint or region cannot be used. Write AWS_ENDPOINT_URL as "
            "https://host:port, and check AWS_DEFAULT_REGION."
        ) from None


class S3Store(Store):
    def __init__(self, url: str) -> None:
        self.bucket, _, prefix = url[len("s3://") :].partition("/")
        self.prefix = f"{prefix.strip('/')}/" if prefix.strip("/") else ""
        if not self.bucket or "@" in self.bucket:
            raise InputError(
                "An S3 location is written s3://bucket/prefix, with credentials in the "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY variables and not in the URL."
            )

    def url(self, key: str = "") -> str:
        return f"s3://{self.bucket}/{self.prefix}{key}".rstrip("/")

    def walk(self, folder: str = "") -> Iterator[Entry]:
        for page in self._pages(folder):
            yield from self._entries(page)

    def files(self, folder: str = "", starting: str = "") -> list[Entry]:
        pages = self._pages(folder, starting, Delimiter="/")
        return sorted((e for page in pages for e in self._entries(page)), key=lambda e: e.key)

    def folders(self, folder: str = "") -> list[str]:
        return sorted(
            item["Prefix"].rstrip("/").rpartition("/")[2]
            for page in self._pages(folder, Delimiter="/")
            for item in page.get("CommonPrefixes", [])
        )

    def _pages(self, folder: str, starting: str = "", **options: str) -> Iterator[dict[str, Any]]:
        prefix = self.prefix + (f"{folder.rstrip('/')}/" if folder else "") + starting
        while True:
            page = self._call(
                folder, lambda s3: s3.list_objects_v2(Bucket=self.bucket, Prefix=prefix, **options)
            )
            yield page
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]

    def _entries(self, page: dict[str, Any]) -> list[Entry]:
        return [
            Entry(o["Key"][len(self.prefix) :], o["Size"], o["LastModified"].timestamp(), o["ETag"])
            for o in page.get("Contents", [])
            if not o["Key"].endswith("/")
        ]

    def stat(self, key: str) -> Entry | None:
        try:
            head = self._call(key, lambda s3: s3.head_object(**self._object(key)))
        except _MissingKeyError:
            return None
        return Entry(key, head["ContentLength"], head["LastModified"].timestamp(), head["ETag"])

    def read_versioned(self, key: str) -> tuple[bytes | None, str]:
        def get(s3: Any) -> tuple[bytes, str]:
            response = s3.get_object(**self._object(key))
            return response["Body"].read(), response["ETag"]

        try:
            return self._call(key, get)
        except _MissingKeyError:
            return None, ABSENT

    def open(self, key: str) -> BinaryIO:
        head = self._call(key, lambda s3: s3.head_object(**self._object(key)))

        def fetch(first: int, last: int) -> bytes:
            # Without the condition, a file replaced while open would read as a mix of the two.
            span = {"Range": f"bytes={first}-{last}", "IfMatch": head["ETag"]}
            options = self._object(key) | span
            return self._call(key, lambda s3: s3.get_object(**options)["Body"].read())

        return io.BufferedReader(_RangeReader(fetch, head["ContentLength"]), _READ_AHEAD_BYTES)

    @contextmanager
    def local(self, key: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="rainscale-") as folder:
            path = Path(folder) / "download"

            def download(s3: Any) -> None:
                with path.open("wb") as file:
                    shutil.copyfileobj(s3.get_object(**self._object(key))["Body"], file, 1 << 20)

            with explain_os_errors("write", path):
                self._call(key, download)
            yield path

    def write(self, key: str, content: bytes | Path, *, expect: str | None = None) -> None:
        options = self._object(key)
        if expect is not None:
            options |= {"IfNoneMatch": "*"} if expect == ABSENT else {"IfMatch": expect}

        tries = 0

        def put(s3: Any) -> None:
            nonlocal tries
            tries += 1
            with io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as body:
                s3.put_object(Body=body, **options)

        try:
            self._call(key, put)
        except _MissingKeyError as error:
            raise ConflictError(f"{self.url(key)} was removed by another process.") from error
        except ConflictError:
            # An earlier try may have landed although its answer was lost.
            if tries == 1 or self.read(key) != content:
                raise

    def delete(self, key: str) -> None:
        self._call(key, lambda s3: s3.delete_object(**self._object(key)))

    def _object(self, key: str) -> dict[str, str]:
        return {"Bucket": self.bucket, "Key": self.prefix + key}

    def _call(self, key: str, request: Callable[[Any], T]) -> T:
        return with_retries(self.url(key), lambda: self._attempt(self.url(key), request))

    def _attempt(self, url: str, request: Callable[[Any], T]) -> T:
        settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        try:
            return request(_client(os.getpid(), settings))
        except boto_errors.ClientError as error:
            raise _explain(url, error.response) from None
        except _PASSING_ERRORS as error:
            raise StorageUnavailableError(
                f"Cannot reach {url}: {type(error).__name__}. "
                "Check that the server is up and that AWS_ENDPOINT_URL is right."
            ) from None
        except boto_errors.BotoCoreError as error:
            raise InputError(
                f"Cannot use {url}: {error}. Check the URL, AWS_ACCESS_KEY_ID, "
                "AWS_SECRET_ACCESS_KEY and AWS_PROFILE."
            ) from None


def _explain(url: str, response: dict[str, Any]) -> Exception:
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    code = response.get("Error", {}).get("Code", status)
    if code == "NoSuchBucket":
        return InputError(
            f"Cannot use {url}: the bucket does not exist. Create it, or mend its name."
        )
    if status == 404:
        return _MissingKeyError(f"Cannot read {url}: there is no such file. Check the path.")
    if status == 412:
        return ConflictError(f"{url} was written by another process.")
    if status == 507:
        return StorageError(
            f"Cannot write {url}: the server's disk is full. "
            "Free some space, for example with `rainscale prune --delete`, and run again."
        )
    if status in _PASSING_STATUSES or code == "RequestTimeout":
        return StorageUnavailableError(
            f"Cannot use {url}: the server answered {code}. Check its health and free space."
        )
    return StorageError(
        f"Cannot use {url}: the server answered {code}. Check the credentials and their rights."
    )


class _RangeReader(io.RawIOBase):
    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch, self._size, self._position = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = (0, self._position, self._size)[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._position + len(buffer), self._size)
        data = self._fetch(self._position, end - 1) if end > self._position else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
