"""S3 and its look-alikes. Requests are made one by one, since s3fs hides what they answered."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential, wait_random

from dp_pageviews.errors import StoreError
from dp_pageviews.storage.remote import RemoteStore, cache_control, content_type
from dp_pageviews.storage.store import FileInfo, NoConditionsError

T = TypeVar("T")

# Without these, s3fs would keep listings, and ask for a file's size before it reads the file.
S3_OPTIONS = {"use_listings_cache": False, "max_concurrency": 1}
S3_VARIABLES = {
    "key": "AWS_ACCESS_KEY_ID",
    "secret": "AWS_SECRET_ACCESS_KEY",
    "token": "AWS_SESSION_TOKEN",
    "endpoint_url": "AWS_ENDPOINT_URL",
}
_ATTEMPTS = 8
_TRY_AGAIN = (409, 429, 500, 502, 503, 504)  # After a 409, nobody may have won.
_EXISTS = 412
_NO_CONDITIONS = 501
_BAD_REQUEST = 400


class S3Store(RemoteStore):
    def read(self, path: str) -> bytes | None:
        with self._translating_errors(path):
            try:
                return bytes(_with_retries(lambda: self._fs.cat_file(path)))
            except FileNotFoundError as error:
                if _reply(error).get("Error", {}).get("Code") != "NoSuchKey":
                    raise
            except PermissionError:
                # A key that may list only its own prefix is denied, and not told "no such key".
                if self.info(path):
                    raise
        return None

    def read_range(self, path: str, start: int, end: int) -> bytes:
        with self._translating_errors(path):
            return bytes(_with_retries(lambda: self._fs.cat_file(path, start=start, end=end)))

    def info(self, path: str) -> FileInfo | None:
        """Asks by listing, since a HEAD does not tell a missing key from a missing bucket."""
        try:
            return self._info_from_listing(path)
        except StoreError as error:
            if _status(error) != _BAD_REQUEST:
                raise
        # A directory bucket refuses a prefix that has no final slash.
        return self._info_from_head(path)

    def names(self, folder: str) -> list[str]:
        prefix = f"{folder}/".partition("/")[2]
        keys = (
            each.get("Key") or each["Prefix"]
            for page in self._pages(f"{folder}/", Delimiter="/")
            for each in (*page.get("CommonPrefixes", ()), *page.get("Contents", ()))
        )
        return list({key.removeprefix(prefix).rstrip("/") for key in keys} - {""})

    def walk(self, folder: str) -> list[FileInfo]:
        prefix = f"{folder}/".partition("/")[2]
        return [
            _file_info(each["Key"].removeprefix(prefix), each)
            for page in self._pages(f"{folder}/")
            for each in page.get("Contents", ())
            if not each["Key"].endswith("/")  # Some tools mark a folder with an empty object.
        ]

    def replace(self, path: str, content: bytes) -> None:
        with self._translating_errors(path):
            self._put(path, content)

    def create(self, path: str, content: bytes) -> bool:
        with self._translating_errors(path):
            try:
                self._put(path, content, IfNoneMatch="*")
                return True
            except OSError as error:
                if _status(error) == _NO_CONDITIONS:
                    raise NoConditionsError(f"s3://{path} takes no conditional write.") from error
                if _status(error) != _EXISTS:
                    raise
        # What is there may be ours, from an attempt whose reply was lost.
        return self.read(path) == content

    def delete(self, path: str) -> None:
        for each in (*(f"{path}/{entry.name}" for entry in self.walk(path)), path):
            with self._translating_errors(each):
                self._call("delete_object", each)

    def keeps_versions(self, path: str) -> bool | None:
        with suppress(OSError):  # Asking takes a right of its own.
            reply = self._fs.call_s3("get_bucket_versioning", Bucket=path.partition("/")[0])
            return bool(reply.get("Status") == "Enabled")
        return None

    def _info_from_listing(self, path: str) -> FileInfo | None:
        """Any page may be empty, and keys may come in any order. The delimiter keeps it short."""
        key = path.partition("/")[2]
        for page in self._pages(path, Delimiter="/"):
            for listed in page.get("Contents", ()):
                if listed["Key"] == key:
                    return _file_info(path.rpartition("/")[2], listed)
        return None

    def _info_from_head(self, path: str) -> FileInfo | None:
        with self._translating_errors(path), suppress(FileNotFoundError):
            head = self._call("head_object", path)
            return _file_info(path.rpartition("/")[2], head | {"Size": head["ContentLength"]})
        next(self._pages(f"{path}/", MaxKeys=1))  # This raises if it is the bucket that is missing.
        return None

    def _put(self, path: str, content: bytes, **condition: str) -> None:
        """Uses one request: the parts of an upload that was cut short would stay in the bucket."""
        headers = {"ContentType": content_type(path), "CacheControl": cache_control(path)}
        self._call("put_object", path, Body=content, **headers, **condition)

    def _pages(self, prefix: str, **query: Any) -> Iterator[dict[str, Any]]:
        while True:
            with self._translating_errors(prefix):
                page = self._call("list_objects_v2", prefix, key_name="Prefix", **query)
            yield page
            if not page.get("IsTruncated"):
                return
            if not page.get("NextContinuationToken"):
                raise StoreError(f"s3://{prefix}: the listing is cut short, and has no next page.")
            query["ContinuationToken"] = page["NextContinuationToken"]

    def _call(self, method: str, path: str, key_name: str = "Key", **arguments: Any) -> Any:
        bucket, _, key = path.partition("/")
        arguments |= {"Bucket": bucket, key_name: key, **self._fs.req_kw}
        return _with_retries(lambda: self._fs.call_s3(method, **arguments))


def _with_retries(request: Callable[[], T]) -> T:
    retrying = Retrying(
        retry=retry_if_exception(_may_pass),
        wait=wait_exponential(multiplier=0.07) + wait_random(0, 0.05),
        stop=stop_after_attempt(_ATTEMPTS),
        reraise=True,
    )
    return retrying(request)


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, OSError) and _status(error) in _TRY_AGAIN


def _reply(error: OSError) -> dict[str, Any]:
    """s3fs wraps botocore's error, which has the reply. A StoreError wraps that of s3fs."""
    cause = error.__cause__
    if cause is not None and isinstance(error, StoreError):
        cause = cause.__cause__
    return getattr(cause, "response", None) or {}


def _status(error: OSError) -> int | None:
    status: int | None = _reply(error).get("ResponseMetadata", {}).get("HTTPStatusCode")
    return status


def _file_info(name: str, listed: dict[str, Any]) -> FileInfo:
    size = listed["Size"]
    modified = listed["LastModified"].timestamp()
    return FileInfo(name, size, modified, f"{size} {listed.get('ETag', modified)}")
