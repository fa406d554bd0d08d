"""The table of inputs. A scheme's module is imported only when it is used.

The module has a function `sources(inputs, context)`, which makes the sources for all the inputs of its rows.
"""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from spa.errors import UsageError
from spa.io import option_kinds as kinds
from spa.io.addresses import is_address, scheme_of
from spa.io.sources import InputSpec, Source, SourceContext
from spa.wording import listed

Options = dict[str, kinds.Kind]


class InputScheme(NamedTuple):
    module: str
    form: str
    """How its addresses look, for messages."""
    options: Mapping[str, kinds.Kind] = {}
    """Its own keys in spa.toml, which are also those of `--input-option`."""


_TLS: Options = {"ca_file": kinds.path, "cert_file": kinds.path, "key_file": kinds.path}
_MQTT = InputScheme(
    "spa.io.mqtt.source",
    "mqtt[s]://HOST/FILTER",
    {
        "username": kinds.text,
        "password": kinds.secret,
        "protocol": kinds.one_of("5", "3.1.1"),
        "client_id": kinds.text,
        "id_field": kinds.text,
        "retained": kinds.flag,
        "path": kinds.text,
        **_TLS,
    },
)
_LIMITS: Options = {"max_connections": kinds.count, "max_message_size": kinds.size, "timeout": kinds.seconds}
_POSTS: Options = {"token": kinds.secret, "id_field": kinds.text, **_LIMITS}
_JOURNAL: Options = {"unit": kinds.texts, "directory": kinds.path, "since": kinds.text}

FILES = InputScheme("spa.io.files.follow", "a file")
SCHEMES = {
    "mqtt": _MQTT,
    "mqtts": _MQTT,
    "mqtt+ws": _MQTT,
    "mqtt+wss": _MQTT,
    "syslog": InputScheme("spa.io.syslog.source", "syslog://HOST:PORT", _LIMITS),
    "syslog+tls": InputScheme("spa.io.syslog.source", "syslog+tls://HOST:PORT", _LIMITS | _TLS),
    "http": InputScheme("spa.io.http.source", "http://HOST:PORT/PATH", _POSTS),
    "https": InputScheme("spa.io.http.source", "https://HOST:PORT/PATH", _POSTS | _TLS),
    "journal": InputScheme("spa.io.systemd_journal", "journal:", _JOURNAL),
}


def scheme_for(address: str) -> InputScheme:
    if not is_address(address):
        return FILES
    if scheme_of(address) not in SCHEMES:
        raise UsageError(f"cannot read from {scheme_of(address)}:{'//' * ('//' in address)}; {input_forms()}")
    return SCHEMES[scheme_of(address)]


def input_forms() -> str:
    forms = dict.fromkeys(scheme.form for scheme in SCHEMES.values())
    return f"an input is {listed(['a file', 'a folder', 'a glob', *forms], 'or', most=None)}"


def option_names() -> list[str]:
    return list(dict.fromkeys(name for scheme in SCHEMES.values() for name in scheme.options))


def checked_options(address: str, given: Mapping[str, Any]) -> dict[str, Any]:
    scheme, options = scheme_for(address), {}
    for name, value in given.items():
        if name not in scheme.options:
            raise UsageError(f"`{name}` has no meaning for {scheme.form}")
        try:
            options[name] = scheme.options[name](value)
        except UsageError as error:
            raise UsageError(f"`{name}`: {error}") from None
    return options


def make_sources(inputs: Sequence[InputSpec], context: SourceContext) -> list[Source]:
    by_module: dict[str, list[InputSpec]] = {}
    for each in inputs:
        by_module.setdefault(scheme_for(each.address).module, []).append(each)
    return [
        source
        for module, members in by_module.items()
        for source in import_module(module).sources(members, context)
    ]
