"""A shortcut's request must be the one that boto3 would have sent."""

import os
from datetime import datetime
from types import SimpleNamespace

import boto3
import pytest
from botocore.awsrequest import AWSResponse

from ggvnn.store import open_store
from ggvnn.store.shortcut import Shortcut
from tests.store.contract import KEY


@pytest.fixture(autouse=True)
def nowhere(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "dummy")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    for name in ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL_LAMBDA"):
        monkeypatch.setenv(name, "http://127.0.0.1:9")
    monkeypatch.setattr("botocore.auth.get_current_datetime", lambda: datetime(2030, 1, 1))
    monkeypatch.setattr("time.gmtime", lambda *_: datetime(2030, 1, 1).timetuple())


def tapped(client):
    """The requests that it would send. Each is a success."""
    sent = []

    def send(request):
        sent.append(request)
        return AWSResponse(request.url, 200, {}, SimpleNamespace(stream=list, read=bytes))

    client._endpoint.http_session.send = send
    return sent


def signed(request):
    return request.method, request.url, os.fsdecode(request.headers["Authorization"])


@pytest.mark.parametrize("prefix", ["", "a b/é+/tmp", "objects"])
def test_a_write_has_the_address_and_the_signature_that_boto3_gives_it(prefix):
    store = open_store(f"s3://bucket/{prefix}")
    store._marked, sent = False, tapped(store._s3)
    for _ in range(2):
        store.remember(KEY, b"record")
    _, long_way, short_way = sent
    assert "User-Agent" not in short_way.headers
    assert signed(short_way) == signed(long_way)


def test_a_call_has_the_address_and_the_signature_that_boto3_gives_it():
    session = boto3.Session()
    client = session.client("lambda")
    shortcut, sent = Shortcut(session, client, "Invoke"), tapped(client)
    assert shortcut.send("", b"{}", {}) is None
    client.invoke(FunctionName="ggvnn:$LATEST", Payload=b"{}", LogType="Tail")
    shortcut.send("", b"{}", {"X-Amz-Log-Type": "Tail"})
    assert signed(sent[1]) == signed(sent[0])
