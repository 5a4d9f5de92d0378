"""moto's S3 on loopback, with a way to make it misbehave."""

import logging
import threading
import uuid
from collections import deque

import boto3
from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response


def error(status, code):
    body = f"<Error><Code>{code}</Code><Message>as asked</Message></Error>"
    return Response(body, status, content_type="application/xml")


class S3Server:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.faults = deque()  # responses that the next requests get in place of moto's
        self.allows = lambda environ: True
        self.outage = lambda environ: None  # a response in place of moto's, for which others need not wait
        self.requests = []
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._one_at_a_time = threading.Lock()  # moto checks a write's condition, and only then writes
        self._server = make_server("127.0.0.1", 0, self._respond, threaded=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.url = f"http://127.0.0.1:{self._server.port}"
        self.environment = {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ENDPOINT_URL_S3": self.url,
        }
        self.client = boto3.Session("testing", "testing").client("s3", "us-east-1", endpoint_url=self.url)
        self.client.create_bucket(Bucket="bucket")

    def new_store(self):
        self.faults.clear()
        self.requests.clear()
        self.allows = lambda environ: True
        self.outage = lambda environ: None
        return f"s3://bucket/{uuid.uuid4().hex}/store"

    def keys(self, url):
        """What lies under a prefix, asked behind the back of any fault."""
        objects = s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_bucket("bucket").keys
        with self._one_at_a_time:
            return [key for key in objects if key.startswith(url.removeprefix("s3://bucket/"))]

    def close(self):
        self._server.shutdown()

    def _respond(self, environ, start):
        if response := self.outage(environ):
            return response(environ, start)
        with self._one_at_a_time:
            self.requests.append((environ["REQUEST_METHOD"], environ["PATH_INFO"]))
            if not self.allows(environ):
                return error(403, "AccessDenied")(environ, start)
            return (self.faults.popleft() if self.faults else self._moto)(environ, start)
