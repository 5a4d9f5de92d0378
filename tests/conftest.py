import os
from contextlib import closing
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# No test may find a real account or reach past this machine.
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    ORT_DISABLE_TELEMETRY="1",
    OPENBLAS_NUM_THREADS="1",
)


@pytest.fixture(autouse=True)
def private_store(tmp_path, monkeypatch):
    monkeypatch.setenv("GGVNN_STORE", str(tmp_path / "default-store"))


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the benchmarks and cases are not beside this checkout")
    return SHARED


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr("ggvnn.thunks.pool._LONGEST_BACKOFF", 0.01)


@pytest.fixture(scope="session")
def s3():
    from botocore import session

    from tests.store.s3_server import S3Server

    # Otherwise each new store would parse botocore's descriptions of the services again.
    with patch.object(session, "create_loader", cache(session.create_loader)), closing(S3Server()) as server:
        yield server
