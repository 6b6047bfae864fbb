from contextlib import closing

import pytest
from host.fake_daemon import Command, FakeDaemon


@pytest.fixture(params=["tcp", "pty"])
def absent_daemon(request, tmp_path_factory):
    with closing(FakeDaemon(request.param, tmp_path_factory.mktemp("dev"))) as daemon:
        yield daemon


@pytest.fixture
def daemon(absent_daemon):
    absent_daemon.start()
    return absent_daemon


@pytest.fixture
def tcp_daemon(tmp_path):
    """For behaviour that does not depend on the kind of link."""
    with closing(FakeDaemon("tcp", tmp_path)) as daemon:
        daemon.start()
        yield daemon


@pytest.fixture
def start(tmp_path):
    """Starts an hgafw command in `tmp_path`."""
    commands = []

    def start(*arguments, **options):
        commands.append(Command(*arguments, cwd=tmp_path, **options))
        return commands[-1]

    yield start
    for command in commands:
        with command.process:
            command.process.kill()
