"""Plain text: each line is an event, timed if it begins with a date. Access logs also get their fields."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from spa.events import Event, Micros
from spa.formats.loglines import LogLines
from spa.formats.records import Records
from spa.times import iso

_QUOTED = r'"((?:[^"\\]++|\\.)*+)"'


@cache
def access_line() -> re.Pattern[str]:
    """The common and combined formats of Apache and nginx, with or without the virtual host before."""
    return re.compile(
        r"(?:(\S++) (?=[\da-fA-F]*+[.:]))?(\S++) \S++ (.{1,100}?) "
        r"\[(\d\d/\w{3}/\d{4}:[\d:.]{8,15}(?: [+-]\d{4})?)\] "
        rf"{_QUOTED} (\d{{3}}|-) (\d{{1,18}}|-)(?: {_QUOTED} {_QUOTED})?(?: |$)",
        re.ASCII,
    )


class Text(LogLines):
    def read(self, entries: list[str], numbers: Sequence[int]) -> Records:
        events: list[Event] = []
        times: list[Micros | None] = []
        leading = self.times.leading
        for entry in entries:
            time = leading(entry.lstrip(" \t"))
            if time is not None:
                event = {"type": "line", "time": iso(time), "message": entry}
            elif '] "' in entry and (found := access_line().match(entry)):
                event, time = self._request(found)
            else:
                event = {"type": "line", "message": entry}
            events.append(event)
            times.append(time)
        records = Records(events, numbers)
        records.times = times
        return records

    def _request(self, found: re.Match[str]) -> tuple[Event, Micros | None]:
        site, ip, user, stamp, request, status, size, referrer, agent = found.groups("-")
        event: Event = {"type": "line"}
        time = None
        with suppress(ValueError):
            time = self.times.read(stamp)
            event["time"] = iso(time)
        method, _, target = request.partition(" ")
        path, _, protocol = target.rpartition(" ")
        if not protocol.startswith("HTTP/"):
            path, protocol = target, "-"
        if not (path and method.isalpha()):  # scanners send anything
            method = path = protocol = "-"
        fields = {
            "site": site,
            "ip": ip,
            "user": user,
            "method": method,
            "path": path,
            "protocol": protocol,
            "status": status if status == "-" else int(status),
            "bytes": 0 if size == "-" else int(size),
            "referrer": referrer,
            "agent": agent,
            "message": found.string,
        }
        event.update({name: value for name, value in fields.items() if value != "-"})
        return event, time
