"""MQTT addresses, credentials and topic filters."""

import os
import re
import ssl
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

from spa.errors import UsageError
from spa.io.tls import client_context

PORTS = {"mqtt": 1883, "mqtts": 8883, "mqtt+ws": 80, "mqtt+wss": 443}
"""By scheme."""
_ADDRESS = re.compile(
    r"(?P<scheme>mqtts?|mqtt\+wss?)://(?:(?P<user>[^/]*)@)?(?P<host>\[[0-9a-f:.]+\]|[\w.-]+)"
    r"(?::(?P<port>\d{1,5}))?(?:/(?P<topic>.*))?",
    re.IGNORECASE | re.DOTALL,
)
_SHARED = re.compile(r"\$share/[^/]+/|\$queue/")  # The second is EMQX's, and has no group.
# What MQTT forbids in a topic, or lets a broker answer by hanging up.
_FORBIDDEN = "\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff"
LONGEST_TOPIC = 65_535


@dataclass(frozen=True)
class Access:
    """How to log in to a broker."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    protocol: Literal["5", "3.1.1"] | None = None
    """None tries 5, then 3.1.1."""
    path: str = "/mqtt"
    """Where a broker takes WebSockets."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"/[!-~]*", self.path):
            raise UsageError("a WebSocket's path begins with `/`, and is ASCII without blanks")

    @classmethod
    def from_environment(cls) -> "Access":
        def setting(name: str) -> str | None:
            return os.environ.get(f"SPA_MQTT_{name}") or None

        password_file = setting("PASSWORD_FILE")
        password = read_secret(Path(password_file)) if password_file else setting("PASSWORD")
        files = setting("CA_FILE"), setting("CERT_FILE"), setting("KEY_FILE")
        return cls(setting("USERNAME"), password, *files, path=setting("PATH") or cls.path)

    @classmethod
    def configured(cls, broker: "Broker", given: Mapping[str, Any]) -> "Access":
        """The environment's, with these fields in its place. Raises `UsageError` if they do not suit."""
        access = replace(cls.from_environment(), **given)
        scheme = str(broker).partition(":")[0]
        if "path" in given and not broker.websocket:
            raise UsageError(
                f"`path` has no meaning for {scheme}://; WebSockets are mqtt+ws:// or mqtt+wss://"
            )
        if broker.tls:
            if "key_file" in given and not access.cert_file:
                raise UsageError("`key_file` needs `cert_file`")
            access.tls_context()
        elif names := [name for name in given if name.endswith("_file")]:
            raise UsageError(
                f"`{names[0]}` has no meaning for {scheme}://, which is not encrypted; use {scheme}s://"
            )
        return access

    def tls_context(self) -> ssl.SSLContext:
        return client_context(self.ca_file, self.cert_file, self.key_file)


def read_secret(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise UsageError(f"{path}: is not UTF-8 text") from None


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    user: str | None = None
    websocket: bool = False

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'+ws' * self.websocket}{'s' * self.tls}://{host}:{self.port}"


def parse_input(address: str) -> tuple[Broker, str]:
    broker, topic_filter = _parse(address)
    if not topic_filter:
        raise UsageError(f"{broker}: a topic filter must follow the host, as in {broker}/events/#")
    levels = topic_filter.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        raise UsageError(f"{broker}/{topic_filter}: `+` and `#` must each fill a level, and `#` come last")
    return broker, topic_filter


def parse_output(address: str, default_prefix: str = "spa") -> tuple[Broker, str]:
    broker, prefix = _parse(address)
    if "+" in prefix or "#" in prefix:
        raise UsageError(f"{broker}/{prefix}: reports go to a topic prefix, which cannot hold `+` or `#`")
    return broker, prefix.rstrip("/") or default_prefix


def _parse(address: str) -> tuple[Broker, str]:
    parts = _ADDRESS.fullmatch(address)
    if parts is None:
        shown = re.sub(r"(?<=://).*@", "", address, flags=re.DOTALL)
        raise UsageError(f"{shown!r} is not an address like mqtt://host:1883/events/#")
    scheme, user, topic = parts["scheme"].lower(), parts["user"], parts["topic"] or ""
    host, port = parts["host"].strip("[]").lower(), int(parts["port"] or PORTS[scheme])
    tls = scheme in ("mqtts", "mqtt+wss")
    broker = Broker(host, port, tls, unquote(user) if user else None, websocket="+ws" in scheme)
    if user and ":" in user:
        raise UsageError(
            f"{broker}: a password in an address shows in process lists and logs; "
            "set SPA_MQTT_PASSWORD or SPA_MQTT_PASSWORD_FILE instead"
        )
    if not 0 < port < 65536:
        raise UsageError(f"{broker}: there is no port {port}")
    if not is_legal(topic):
        raise UsageError(f"{broker}: the topic is too long or holds a control character")
    return broker, topic


def is_legal(topic: str) -> bool:
    """With room to spare for the levels that follow."""
    return not re.search(f"[{_FORBIDDEN}]", topic) and len(topic.encode()) <= LONGEST_TOPIC // 2


def topic_level(text: str) -> str:
    """Any text as exactly one level of a topic, and not one of the broker's own, which begin with `$`."""

    def escape(found: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in found[0].encode(errors="surrogatepass"))

    return re.sub(f"^[$]|[%/+#{_FORBIDDEN}]", escape, text[:1000])


def is_shared(topic_filter: str) -> bool:
    return bool(_SHARED.match(topic_filter))


def filter_pattern(topic_filter: str) -> re.Pattern[str]:
    """Its `fullmatch` says whether a topic falls under the filter."""
    shared = _SHARED.match(topic_filter)
    levels = topic_filter[shared.end() if shared else 0 :].split("/")
    guard = r"(?!\$)" if levels[0] in ("+", "#") else ""
    if levels == ["#"]:
        return re.compile(guard + ".*", re.DOTALL)
    rest = "(?:/.*)?" if levels[-1] == "#" else ""
    fixed = "/".join("[^/]*" if level == "+" else re.escape(level) for level in levels if level != "#")
    return re.compile(guard + fixed + rest, re.DOTALL)


def disjoint_cover(filters: Iterable[str]) -> list[str]:
    """Filters that cover these and do not overlap, since a broker may send one copy for each that fits."""
    cover: list[str] = []
    for widest in filters:
        while other := next((f for f in cover if _union(f, widest)), None):
            cover.remove(other)
            widest = _union(other, widest) or widest
        cover.append(widest)
    return sorted(cover)


def _union(first: str, second: str) -> str | None:
    """The narrowest filter that covers both, or None if no topic fits both."""
    if first == second:
        return first
    if is_shared(first) or is_shared(second) or first.startswith("$") != second.startswith("$"):
        return None
    ours, theirs = first.split("/"), second.split("/")
    levels: list[str] = []
    for place in range(max(len(ours), len(theirs))):
        pair = {*ours[place : place + 1], *theirs[place : place + 1]}
        if "#" in pair:
            return "/".join([*levels, "#"])
        if place >= min(len(ours), len(theirs)) or len(pair - {"+"}) > 1:
            return None
        levels.append("+" if "+" in pair else pair.pop())
    return "/".join(levels)
