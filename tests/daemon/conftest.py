import socket

import pytest
from harness import PATIENCE_S


@pytest.fixture(scope="package", autouse=True)
def quick_starts():
    """These tests start many processes. None needs to compile hgafw again, or a pool of threads."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture
def manager(tmp_path_factory):
    """The socket on which systemd would listen."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(tmp_path_factory.mktemp("run") / "notify"))
        channel.settimeout(PATIENCE_S)
        yield channel
