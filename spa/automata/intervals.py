"""Which of many intervals hold a point, by one binary search: ranges of numbers, and networks."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from spa.deferred import NamedTuple

Member = TypeVar("Member")
LONGEST_ADDRESS = 100
_IPV6 = 1 << 32
"""IPv6 addresses are numbered from here, after all those of IPv4."""


class Interval(NamedTuple):
    low: float
    high: float
    has_low: bool = True
    has_high: bool = True


def interval_finder(intervals: Sequence[tuple[Interval, Member]]) -> Callable[[float], tuple[Member, ...]]:
    """The ends cut the line into points and the gaps between them. Each of those pieces lists its members."""
    ends = sorted({end for interval, _ in intervals for end in interval[:2]})
    changes: list[list[int]] = [[] for _ in range(2 * len(ends) + 1)]
    for place, (interval, _) in enumerate(intervals):
        first = 2 * bisect_left(ends, interval.low) + 2 - interval.has_low
        after = 2 * bisect_left(ends, interval.high) + 1 + interval.has_high
        if first < after:
            changes[first].append(place)
            changes[after].append(place)
    pieces: list[tuple[Member, ...]] = []
    inside: set[int] = set()
    for changed in changes:
        inside.symmetric_difference_update(changed)
        is_same = pieces and not changed
        pieces.append(pieces[-1] if is_same else tuple({intervals[place][1] for place in inside}))
    return lambda point: pieces[bisect_left(ends, point) + bisect_right(ends, point)]


def parse_address(text: str) -> tuple[int, int] | None:
    """An IP address as a number, and its width in bits. An IPv4 address that is mapped into IPv6 is IPv4."""
    socket = _socket()
    try:
        if ":" not in text:
            return int.from_bytes(socket.inet_pton(socket.AF_INET, text)), 32
        host = int.from_bytes(socket.inet_pton(socket.AF_INET6, text[:LONGEST_ADDRESS].partition("%")[0]))
    except (OSError, ValueError):
        return None
    return (host & 0xFFFFFFFF, 32) if host >> 32 == 0xFFFF else (host, 128)


@cache
def _socket() -> Any:
    import socket  # A run that meets no address is spared it.

    return socket


def network_finder(networks: Iterable[tuple[Any, Member]]) -> Callable[[str], tuple[Member, ...]]:
    """Gives the members of the networks that hold an address. What is no network holds none."""
    from ipaddress import IPv6Address, ip_network
    from socket import inet_aton, inet_ntoa

    intervals = []
    for text, member in networks:
        with suppress(ValueError):
            network = ip_network(str(text), strict=False)
            first = int(network.network_address) + _IPV6 * (network.version == 6)
            intervals.append((Interval(first, first + network.num_addresses - 1), member))
    holding = interval_finder(intervals)

    def find(address: str) -> tuple[Member, ...]:
        try:
            if ":" not in address:
                packed = inet_aton(address)  # It also takes `10.1` and octal, which do not spell back.
                return holding(int.from_bytes(packed)) if inet_ntoa(packed) == address else ()
            host = IPv6Address(address if len(address) <= LONGEST_ADDRESS else "")
        except (OSError, ValueError):
            return ()
        members = holding(int(host) + _IPV6)
        return members if host.ipv4_mapped is None else tuple({*members, *holding(int(host.ipv4_mapped))})

    return find
