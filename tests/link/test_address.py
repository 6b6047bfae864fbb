import pytest

from hgafw.errors import InputError
from hgafw.link import SerialAddress, TcpAddress, parse_address


@pytest.mark.parametrize(
    ("link", "address"),
    [
        ("tcp://127.0.0.1:7420", TcpAddress("127.0.0.1", 7420)),
        ("tcp://[::1]:7420", TcpAddress("::1", 7420)),
        ("/dev/ttyUSB0", SerialAddress("/dev/ttyUSB0", 115200)),
        ("/dev/ttyUSB0?baud=921600", SerialAddress("/dev/ttyUSB0", 921600)),
    ],
)
def test_a_link_is_read_and_shown_as_written(link, address):
    assert (parse_address(link), str(address)) == (address, link)


@pytest.mark.parametrize(
    ("link", "advice"),
    [
        ("127.0.0.1:7420", "Did you mean tcp://127.0.0.1:7420"),
        ("tcp://127.0.0.1", "needs a host and a port"),
        ("tcp://127.0.0.1:70000", "up to 65535"),
        ("udp://127.0.0.1:7420", "or tcp://HOST:PORT"),
        ("", "Give a serial device"),
        ("/dev/ttyUSB0?baud=0", "baud=921600"),
    ],
)
def test_a_wrong_link_gets_advice(link, advice):
    with pytest.raises(InputError, match=advice):
        parse_address(link)
