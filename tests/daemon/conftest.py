import socket

import pytest
from harness import PATIENCE_S


@pytest.fixture
def manager(tmp_path_factory):
    """The socket on which systemd would listen."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(tmp_path_factory.mktemp("run") / "notify"))
        channel.settimeout(PATIENCE_S)
        yield channel
