"""Each kind of executor with two workers on loopback, as the command line reaches it."""

import os
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from unittest.mock import patch

from tests.executors import sshd
from tests.executors.dask_cluster import Cluster
from tests.executors.lambda_stand_in import Lambda
from tests.store.s3_server import S3Server

KINDS = ("local", "ssh", "dask", "lambda")


@contextmanager
def running(kind):
    """Gives the executor's URL, and a function that names a new store that it can use."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def new_folder():
            return tempfile.mkdtemp(dir=folder)

        if kind == "local":
            yield "local?jobs=2", new_folder
        elif kind == "ssh":
            yield stack.enter_context(sshd.running(folder)).url(jobs=2), new_folder
        elif kind == "dask":
            cluster = stack.enter_context(closing(Cluster(workers=1, threads=2)))
            cluster.client(workers=1).close()
            yield cluster.url, new_folder
        else:
            s3 = stack.enter_context(closing(S3Server()))
            stack.enter_context(patch.dict(os.environ, s3.environment))
            service = stack.enter_context(closing(Lambda(s3.url)))
            os.environ["AWS_ENDPOINT_URL_LAMBDA"] = service.url
            yield "lambda://ggvnn?jobs=2", s3.new_store
