import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from werkzeug.wrappers import Response

from ggvnn.store import StoreError, Unavailable, Unreadable, Unwritable, open_store
from ggvnn.thunks.thunk import address_of
from tests.store.broken_tls import broken_tls
from tests.store.contract import KEY, StoreContract
from tests.store.s3_server import error

DATA = b"data"


@pytest.fixture
def where(s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", s3.url)
    monkeypatch.setattr("ggvnn.store.s3._PAUSES", (0.001,) * 4)
    return s3.new_store()


def put_raw(s3, where, name, body=b""):
    s3.client.put_object(Bucket="bucket", Key=f"{where.removeprefix('s3://bucket/')}/{name}", Body=body)


def cut_short(environ, start):
    start("200 OK", [("Content-Length", "4")])
    return [b"da"]


class TestS3(StoreContract):
    @pytest.mark.parametrize(
        "fault",
        [error(409, "ConditionalRequestConflict"), error(503, "SlowDown"), Response("Bad gateway", 502)],
    )
    def test_a_write_that_meets_passing_trouble_is_tried_again(self, s3, store, fault):
        store.put(address_of(DATA), DATA)
        s3.faults.extend([fault] * 4)
        assert store.remember(KEY, b"first") == store.recall(KEY) == b"first"

    def test_a_download_that_breaks_off_is_tried_again(self, s3, store):
        store.put(address_of(DATA), DATA)
        s3.faults.append(cut_short)
        assert store.get(address_of(DATA)) == DATA

    def test_tries_are_bounded(self, s3, store):
        store.exists()
        s3.faults.extend([error(500, "InternalError")] * 11)
        with pytest.raises(Unavailable, match="cannot read the store"):
            store.recall(KEY)
        with pytest.raises(Unavailable, match="cannot write to the store"):
            store.remember(KEY, b"first")
        assert len(s3.faults) == 1

    def test_a_read_only_store_can_be_read(self, s3, store):
        store.remember(KEY, b"first")
        s3.allows = lambda environ: environ["REQUEST_METHOD"] == "GET"
        again = open_store(store.where)
        assert again.recall(KEY) == b"first"
        with pytest.raises(Unwritable, match="access is denied"):
            again.put(address_of(DATA), DATA)

    def test_without_the_right_to_list_a_denied_key_is_a_miss(self, s3, where):
        s3.faults.extend([error(403, "AccessDenied")] * 3)
        store = open_store(where)
        assert store.recall(KEY) is None
        assert store.remember(KEY, b"first") == b"first"

    def test_a_result_that_may_not_be_read_is_not_replaced(self, s3, store):
        store.remember(KEY, b"first")
        s3.allows = lambda environ: environ["REQUEST_METHOD"] == "PUT"
        with pytest.raises(Unreadable):
            open_store(store.where).remember(KEY, b"second")
        s3.allows = lambda environ: True
        assert store.recall(KEY) == b"first"

    def test_listings_go_past_a_page_and_leave_out_what_is_not_ours(self, s3, store):
        def two_a_page(params, **_):
            params["MaxKeys"] = 2

        store._s3.meta.events.register("provide-client-params.s3.ListObjectsV2", two_a_page)
        blobs = {address_of(bytes([n])): bytes([n]) for n in range(5)}
        for address, blob in blobs.items():
            store.put(address, blob)
        put_raw(s3, store.where, "objects/holiday.jpg")
        put_raw(s3, store.where + "2", f"reductions/{KEY}")
        assert [entry.name for entry in store.entries()] == sorted(blobs)


def test_a_prefix_that_holds_other_things_is_refused(s3, where):
    put_raw(s3, where, "photos/holiday.jpg")
    with pytest.raises(StoreError, match="not a ggvnn store"):
        open_store(where).put(address_of(DATA), DATA)


def test_a_newer_format_is_refused(s3, where):
    put_raw(s3, where, "ggvnn-store", b"ggvnn store, format 2\n")
    with pytest.raises(StoreError, match="format 2"):
        open_store(where).recall(KEY)


def test_a_trailing_slash_names_the_same_store(where):
    open_store(where + "/").remember(KEY, b"first")
    assert open_store(where).recall(KEY) == b"first"


def test_a_missing_bucket_is_not_retried(s3, where):
    with pytest.raises(StoreError, match=r"s3://absent/x: there is no such bucket\. Create it"):
        open_store("s3://absent/x").recall(KEY)
    assert len(s3.requests) == 1


def test_refused_credentials_are_not_taken_for_a_miss(s3, where):
    s3.faults.append(error(403, "InvalidAccessKeyId"))
    with pytest.raises(StoreError, match="Check your AWS credentials"):
        open_store(where).recall(KEY)


def test_a_tls_error_in_mid_download_is_passing_trouble(where, tmp_path, monkeypatch):
    with broken_tls(tmp_path, monkeypatch) as url, pytest.raises(Unavailable, match="SSL"):
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", url)
        open_store(where).recall(KEY)


def test_a_listing_that_is_not_s3s_is_tried_again(s3, where):
    s3.faults.extend([error(404, "NoSuchKey"), Response("<html>Log in to this network")])
    assert not open_store(where).exists()
    assert len(s3.requests) == 3


def test_an_endpoint_that_has_never_answered_is_a_mistake_and_no_outage(where, monkeypatch):
    with socket.socket() as closed, pytest.raises(StoreError, match=r"Check your AWS .* endpoint"):
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{closed.getsockname()[1]}")
        open_store(where).recall(KEY)


def test_a_silent_endpoint_holds_up_neither_the_deadline_nor_the_exit(monkeypatch):
    program = (
        "import time, ggvnn.store as s, ggvnn.thunks.force as f, tests.toys as t\n"
        "with f.Engine(s.open_store('s3://bucket/store'), []) as engine:\n"
        "    print(time.time(), engine.force(t.bundle('echo'), timeout=0.2).value)"
    )
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{silent.getsockname()[1]}")
        output = subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parents[2])
    began, value = output.split()
    assert value == b"None"
    assert time.time() - float(began) < 5  # a request waits for 20 s


def test_an_unknown_profile_is_explained(where, monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "absent")
    with pytest.raises(StoreError, match=r"absent.*AWS configuration"):
        open_store(where)


@pytest.mark.parametrize("url", ["s3://", "s3:///prefix", "s3://two words/prefix"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(StoreError, match="s3://bucket/prefix"):
        open_store(url)


def test_the_missing_extra_is_named():
    program = "import sys; sys.modules['boto3'] = None; import ggvnn.store as s; s.open_store('s3://bucket')"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stderr.endswith(
        "StoreError: an s3:// store needs boto3. Install ggvnn with its [aws] extra.\n"
    )
