"""Repeats a request that boto3 has made, for another key or body, in a third of boto3's processor time.

Checking parameters, resolving the endpoint and calling hooks give the same answer every time. The
credentials, the connections and the errors are still botocore's.
"""

from __future__ import annotations

import hashlib
import hmac
import re
import time
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote

from botocore.awsrequest import AWSPreparedRequest
from botocore.exceptions import ClientError
from botocore.parsers import create_parser

_PROTOCOLS = {"s3": "rest-xml", "lambda": "rest-json"}
_ALGORITHM = "AWS4-HMAC-SHA256"
_SCOPE = re.compile(rf"{_ALGORITHM} Credential=[^/]+/\d+/([\w-]+)/(s3|lambda)/")


class _Route(NamedTuple):
    method: str
    url: str  # without its tail
    region: str
    service: str


class Shortcut:
    def __init__(self, session: Any, client: Any, operation: str, tail: str = "") -> None:
        """`tail` is a pattern for the end of the URL, which differs from one request to the next."""
        self._session, self._client, self._operation = session, client, operation
        self._url = re.compile(f"([^?]*){tail}")
        self._route: _Route | None = None
        name = f"{client.meta.service_model.service_name}.{operation}"
        client.meta.events.register_last("request-created", self._watch)  # after the signer
        client.meta.events.register(f"after-call.{name}", self._learn)

    def send(self, tail: str, body: bytes, headers: Mapping[str, str]) -> Any:
        """The response, or what boto3 would raise. None, with nothing sent, until boto3 has shown the way."""
        if (route := self._route) is None:
            return None
        route = route._replace(url=route.url + tail)
        credentials = self._session.get_credentials().get_frozen_credentials()
        headers = _signed(route, body, headers, credentials) | {"Content-Length": str(len(body))}
        request = AWSPreparedRequest(route.method, route.url, headers, body, stream_output=False)
        response = self._client._endpoint.http_session.send(request)
        if response.status_code < 300:
            return response
        reply = {"status_code": response.status_code, "headers": response.headers, "body": response.content}
        raise ClientError(create_parser(_PROTOCOLS[route.service]).parse(reply, None), self._operation)

    def _watch(self, request: Any, **_: Any) -> None:
        scope, url = _SCOPE.match(request.headers.get("Authorization", "")), self._url.fullmatch(request.url)
        request.context["route"] = scope and url and _Route(request.method, url[1], scope[1], scope[2])

    def _learn(self, http_response: Any, context: dict[str, Any], **_: Any) -> None:
        if http_response.status_code < 300:  # so after any redirection to another region
            self._route = context.get("route")


def _signed(route: _Route, body: bytes, extra: Mapping[str, str], credentials: Any) -> dict[str, str]:
    """The headers, by AWS's Signature Version 4. botocore's general signer is far slower."""
    _, _, host, path = route.url.split("/", 3)
    now, digest = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()), hashlib.sha256(body).hexdigest()
    headers = {"host": host, "x-amz-date": now} | {name.lower(): value for name, value in extra.items()}
    if credentials.token:
        headers["x-amz-security-token"] = credentials.token
    if route.service == "s3":
        headers["x-amz-content-sha256"] = digest
    else:
        path = quote(path)  # every service but S3 signs a path that is escaped twice
    names = ";".join(sorted(headers))
    lines = "".join(f"{name}:{headers[name]}\n" for name in sorted(headers))
    request = "\n".join([route.method, f"/{path}", "", lines, names, digest])
    scope = f"{now[:8]}/{route.region}/{route.service}/aws4_request"
    claim = "\n".join([_ALGORITHM, now, scope, hashlib.sha256(request.encode()).hexdigest()])
    key = f"AWS4{credentials.secret_key}".encode()
    for part in (*scope.split("/"), claim):
        key = hmac.digest(key, part.encode(), "sha256")
    fields = f"Credential={credentials.access_key}/{scope}, SignedHeaders={names}, Signature={key.hex()}"
    return headers | {"Authorization": f"{_ALGORITHM} {fields}"}
