"""Repeats a request that boto3 has made, for another key or body, in half of boto3's processor time.

Checking parameters, resolving the endpoint and calling hooks give the same answer every time. The
credentials, the signer, the connections and the errors are still botocore's.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from botocore.auth import S3SigV4Auth, SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.exceptions import ClientError
from botocore.parsers import create_parser

_SERVICES = {"s3": (S3SigV4Auth, "rest-xml"), "lambda": (SigV4Auth, "rest-json")}
_SCOPE = re.compile(r"AWS4-HMAC-SHA256 Credential=[^/]+/\d+/([\w-]+)/(s3|lambda)/")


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
        signer, protocol = _SERVICES[route.service]
        request = AWSRequest(route.method, route.url + tail, headers, body)
        credentials = self._session.get_credentials().get_frozen_credentials()
        signer(credentials, route.service, route.region).add_auth(request)
        response = self._client._endpoint.http_session.send(request.prepare())
        if response.status_code < 300:
            return response
        reply = {"status_code": response.status_code, "headers": response.headers, "body": response.content}
        raise ClientError(create_parser(protocol).parse(reply, None), self._operation)

    def _watch(self, request: Any, **_: Any) -> None:
        scope, url = _SCOPE.match(request.headers.get("Authorization", "")), self._url.fullmatch(request.url)
        request.context["route"] = scope and url and _Route(request.method, url[1], scope[1], scope[2])

    def _learn(self, http_response: Any, context: dict[str, Any], **_: Any) -> None:
        if http_response.status_code < 300:  # so after any redirection to another region
            self._route = context.get("route")
