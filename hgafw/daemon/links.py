"""Which links a board may offer, and whether a stream fits them."""

import ipaddress
from collections.abc import Iterable, Sequence

from hgafw.errors import InputError
from hgafw.link import Address, Description, SerialAddress, TcpAddress, check_budget, parse_address

DEFAULT_LINK = "tcp://127.0.0.1:7420"


def choose_links(links: Sequence[str]) -> list[Address]:
    """Parses links, drops repeats, and refuses any that another machine could reach."""
    addresses = list(dict.fromkeys(map(parse_address, links or [DEFAULT_LINK])))
    for address in addresses:
        if isinstance(address, TcpAddress) and not _is_loopback(address.host):
            raise InputError(
                f"{address}: the daemon listens on loopback only, as it cannot tell who connects. "
                f"Use tcp://127.0.0.1:{address.port}, and reach it from another machine through "
                f"a tunnel: ssh -L {address.port}:127.0.0.1:{address.port} BOARD."
            )
    return addresses


def check_fit(description: Description, addresses: Iterable[Address]) -> None:
    """Raises InputError, with the options that would fit, if a serial line is too slow."""
    for address in addresses:
        if isinstance(address, SerialAddress):
            try:
                check_budget(description, address.baud)
            except InputError as error:
                raise InputError(f"{address}: {error}") from None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
