"""A store in an S3 bucket. A write there is atomic and durable, and a conditional one has one winner."""

from __future__ import annotations

import random
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, get_args

from .interface import (
    MARKER,
    MARKER_NAME,
    Entry,
    Kind,
    Store,
    StoreError,
    Unavailable,
    Unreadable,
    Unwritable,
    check_marker,
    is_name,
)

try:
    import boto3
    from botocore import exceptions as aws
    from botocore.config import Config
    from botocore.parsers import ResponseParserError
    from urllib3.exceptions import HTTPError

    from .shortcut import Shortcut
except ImportError as error:
    raise StoreError("an s3:// store needs boto3. Install ggvnn with its [aws] extra.") from error

T = TypeVar("T")

_KINDS: tuple[Kind, ...] = get_args(Kind)
_PAUSES = (0.05, 0.2, 0.8, 2.0)  # seconds between tries
_LAST_TRY = 5.0  # seconds after the first, so a request that has timed out is not repeated
_SMALL_BYTES = 1 << 20  # for more, boto3 asks whether the write is welcome before it sends the body
_ENTRY = rf"(?:{'|'.join(_KINDS)})/[0-9a-f]{{64}}[\w.-]*"  # its key, after the prefix
_CONFIG = Config(
    connect_timeout=5,
    read_timeout=20,
    max_pool_connections=128,
    retries={"total_max_attempts": 1},  # botocore would retry neither a broken download nor a 409
    request_checksum_calculation="when_required",  # every read is checked by the store itself
    response_checksum_validation="when_required",
)
_PASSING_CODES = ("ConditionalRequestConflict", "RequestTimeout", "SlowDown")
# The last two come through botocore unwrapped: a TLS error in mid-download, and a reply that is not S3's.
_CONNECTION_ERRORS = (
    aws.ConnectionError,
    aws.HTTPClientError,
    aws.IncompleteReadError,
    HTTPError,
    ResponseParserError,
)
_WRONG_ADDRESS = (aws.EndpointConnectionError, aws.ProxyConnectionError, aws.SSLError)  # if never reached


class _Denied(Unwritable):
    """The credentials are good, and a policy forbids this."""


class S3Store(Store):
    remote = True

    def __init__(self, url: str) -> None:
        self.where = url.rstrip("/")
        found = re.fullmatch(r"s3://([\w.-]+)(?:/+(.+))?", self.where, re.ASCII)
        if not found:
            raise StoreError(f"{url}: an S3 store is named s3://bucket/prefix")
        self._bucket, self._prefix = found[1], f"{found[2]}/" if found[2] else ""
        try:
            session = boto3.Session()
            self._s3 = session.client("s3", config=_CONFIG)
        except (aws.BotoCoreError, ValueError) as error:
            raise StoreError(f"{url}: {error}. Check your AWS configuration.") from None
        self._puts = Shortcut(session, self._s3, "PutObject", tail=_ENTRY)
        self._reached = False
        self._may_list = True  # as far as is known
        self._marked: bool | None = None  # None until the prefix has been inspected

    def exists(self) -> bool:
        return self._inspect()

    def read(self, kind: Kind, name: str) -> bytes | None:
        self._inspect_once()
        return self._get(f"{kind}/{name}")

    def write(self, kind: Kind, name: str, data: bytes, *, replace: bool) -> bool:
        if not is_name(kind, name):
            raise ValueError(f"{name!r} cannot name one of a store's {kind}")
        self._inspect_once()
        if not self._marked:
            self._marked = self._put(MARKER_NAME, MARKER, replace=True)
        return self._put(f"{kind}/{name}", data, replace)

    def delete(self, kind: Kind, name: str) -> None:
        self._inspect_once()
        key = f"{self._prefix}{kind}/{name}"
        self._request("delete from", lambda: self._s3.delete_object(Bucket=self._bucket, Key=key))

    def entries(self) -> Iterator[Entry]:
        self._inspect_once()
        for kind in _KINDS:
            folder = f"{self._prefix}{kind}/"
            page = self._list(Prefix=folder)
            while True:
                for item in page.get("Contents", ()):
                    if is_name(kind, name := item["Key"].removeprefix(folder)):
                        yield Entry(kind, name, item["Size"], item["LastModified"].timestamp())
                if not page["IsTruncated"]:
                    break
                page = self._list(Prefix=folder, ContinuationToken=page["NextContinuationToken"])

    def flush(self, keys: Sequence[str]) -> None:
        """S3 acknowledges a write only once it is durable."""

    def _inspect_once(self) -> None:
        """At the first use and not on opening, so that a run's time limit covers it."""
        if self._marked is None:
            self._inspect()

    def _inspect(self) -> bool:
        """Refuse a prefix that is not ours to use. Returns whether it has a marker."""
        try:
            marker = self._get(MARKER_NAME)
        except Unreadable:
            marker = MARKER  # so it is left as it is; each record names its format too
        if marker is not None:
            check_marker(self.where, marker)
        elif self._holds_other_things():
            raise StoreError(f"{self.where}: not a ggvnn store, and not empty. Name a new prefix.")
        self._marked = marker == MARKER
        return marker is not None

    def _holds_other_things(self) -> bool:
        page = self._list_if_allowed(Prefix=self._prefix, Delimiter="/")
        found = {item["Key"] for item in page.get("Contents", ())}
        found |= {item["Prefix"] for item in page.get("CommonPrefixes", ())}
        ours = ("", MARKER_NAME, *(f"{kind}/" for kind in _KINDS))  # the console's "folder" is an empty name
        return not found <= {self._prefix + name for name in ours}

    def _list_if_allowed(self, **selection: str) -> dict[str, Any]:
        try:
            return self._list(**selection) if self._may_list else {}
        except _Denied:
            self._may_list = False
            return {}

    def _list(self, **selection: str) -> dict[str, Any]:
        return self._request("list", lambda: self._s3.list_objects_v2(Bucket=self._bucket, **selection))

    def _get(self, name: str) -> bytes | None:
        key = self._prefix + name

        def get() -> bytes | None:
            try:
                return self._s3.get_object(Bucket=self._bucket, Key=key)["Body"].read()
            except aws.ClientError as error:
                if _code(error) == "InvalidObjectState":
                    raise Unreadable(f"{self.where}/{name}: cannot be read: it is archived") from None
                if _code(error) == "NoSuchKey":
                    return None
                raise

        try:
            return self._request("read", get)
        except _Denied:  # without the permission to list, this is also how S3 says that a key is missing
            if any(item["Key"] == key for item in self._list_if_allowed(Prefix=key).get("Contents", ())):
                raise Unreadable(f"{self.where}/{name}: cannot be read: access is denied") from None
            return None

    def _put(self, name: str, data: bytes, replace: bool) -> bool:
        def put() -> bool:
            condition, header = ({}, {}) if replace else ({"IfNoneMatch": "*"}, {"If-None-Match": "*"})
            try:
                if len(data) > _SMALL_BYTES or not self._puts.send(name, data, header):
                    self._s3.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=data, **condition)
            except aws.ClientError as error:
                if _code(error) == "PreconditionFailed":
                    return False
                raise
            return True

        return self._request("write to", put)

    def _request(self, verb: str, send: Callable[[], T]) -> T:
        pauses, last_try = iter(_PAUSES), time.monotonic() + _LAST_TRY
        while True:
            try:
                result = send()
                self._reached = True
                return result
            except (aws.ClientError, aws.BotoCoreError, *_CONNECTION_ERRORS) as error:
                self._reached |= isinstance(error, aws.ClientError)
                pause = next(pauses, None)
                if not _may_pass(error) or pause is None or time.monotonic() > last_try:
                    raise self._explain(verb, error) from None
            time.sleep(pause * random.uniform(0.5, 1.5))

    def _explain(self, verb: str, error: Exception) -> StoreError:
        trouble = f"{self.where}: cannot {verb} the store"
        if _code(error) == "NoSuchBucket":
            return StoreError(f"{self.where}: there is no such bucket. Create it, or name another.")
        if _code(error) == "AccessDenied":
            return _Denied(f"{trouble}: access is denied. Check the policies of your role and of the bucket.")
        if _may_pass(error) and (self._reached or not isinstance(error, _WRONG_ADDRESS)):
            return Unavailable(f"{trouble}: {error}")
        return StoreError(f"{trouble}: {error}. Check your AWS credentials, region and endpoint.")


def _code(error: Exception) -> str:
    return error.response["Error"].get("Code", "") if isinstance(error, aws.ClientError) else ""


def _may_pass(error: Exception) -> bool:
    if isinstance(error, aws.ClientError):
        status = error.response["ResponseMetadata"]["HTTPStatusCode"]
        return status in (429, 500, 502, 503, 504) or _code(error) in _PASSING_CODES
    return isinstance(error, _CONNECTION_ERRORS)
