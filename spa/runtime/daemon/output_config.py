"""An output's section of the configuration. Which keys a kind of output takes is its sink's signature."""

import hashlib
import inspect
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spa.errors import UsageError
from spa.events import SECOND
from spa.io.jsonl import encode
from spa.io.mqtt.address import Access, parse_output
from spa.io.routing import Route
from spa.io.sinks import Sink, sink_class, sink_kind
from spa.io.templates import as_label
from spa.runtime.daemon.config_parts import ConfigSection, Duration, Place, Secret, Text, listed

_WHERE = ("target", "secret_target", "command")
_LOGIN = tuple(field.name for field in fields(Access))
_DURATIONS = ("timeout", "resend")


def _choices(value: Any) -> list[str]:
    choices = value if isinstance(value, list) else [value]
    if not choices or not all(isinstance(choice, str | int | float) for choice in choices):
        raise ValueError("it should be a text or a number, or a list of them")
    return list(map(as_label, choices))


def _words(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError('no shell splits it, so it should be a list, such as ["/usr/local/bin/ban", "{ip}"]')
    return value


def _body(value: Any) -> Any:
    return as_label(value) if isinstance(value, int | float) else value


def _header(value: Any) -> str | Secret:
    return Secret.model_validate(value) if isinstance(value, dict) else as_label(value)


Kind = Literal["match", "count", "violation", "verdict", "clear", "notice"]
Body = Annotated[Any, BeforeValidator(_body)]


class Output(ConfigSection):
    target: Place | None = None
    secret_target: Secret | None = None
    command: Annotated[
        list[Annotated[str, Field(pattern=r"^[^\x00]*$")]] | None,
        BeforeValidator(_words),
        Field(min_length=1),
    ] = None

    kinds: Annotated[list[Kind], BeforeValidator(listed), Field(min_length=1)] = Field(default=[])
    queries: Annotated[list[Text], BeforeValidator(listed), Field(min_length=1)] = Field(default=[])
    labels: dict[str, Annotated[list[str], BeforeValidator(_choices)]] = Field(default={})

    body: Literal["report", "text", "alertmanager", "slack", "discord", "teams"] = "report"
    template: Body = None
    headers: dict[str, Annotated[str | Secret, BeforeValidator(_header)]] = Field(default={})
    token: Secret | None = None
    timeout: Duration | None = Field(default=None, gt=0)
    resend: Duration | None = Field(default=None, gt=0)
    retries: int | None = Field(default=None, ge=0, le=100)
    topic: Text | None = None
    payload: Body = None
    retain: bool = False
    client_id: Text | None = None
    username: Text | None = None
    password: Secret | None = None
    protocol: Annotated[Literal["5", "3.1.1"] | None, BeforeValidator(str)] = None
    path: Text | None = None
    ca_file: Place | None = None
    cert_file: Place | None = None
    key_file: Place | None = None

    @property
    def address(self) -> str:
        return self.secret_target.value() if self.secret_target else self.target or ""

    def route(self) -> Route:
        return Route(self.kinds, self.queries, self.labels)

    def sink(self) -> Sink:
        given = {key: getattr(self, key) for key in self.model_fields_set - {*_WHERE, *Route._fields}}
        kind = "command" if self.command else sink_kind(self.address)
        is_web = kind in ("http://", "https://")
        if self.secret_target and not is_web:
            raise ValueError("`secret_target` must give an http[s]:// address")
        if is_web and self.body == "alertmanager":
            kind = given.pop("body")
        if kind == "file" and re.match(r"[\w.-]+:\d+(/|$)", self.address) and given:
            raise ValueError(f"an address begins with its scheme, as in http://{self.address} or mqtt://...")
        made = sink_class(kind)
        takes = inspect.signature(made).parameters
        login = _LOGIN if "access" in takes else ()
        self._refuse(given.keys() - {*takes, *login}, made.noun)
        for key, value in given.items():
            if isinstance(value, Secret):
                given[key] = value.value()
            elif key in _DURATIONS:
                given[key] = value / SECOND
        if login:
            settings = {key: given.pop(key) for key in login if key in given}
            given["access"] = Access.configured(parse_output(self.address)[0], settings)
        if self.headers:
            headers = self.headers.items()
            given["headers"] = {name: value for name, value in headers if isinstance(value, str)}
            given["secret_headers"] = {
                name: each.value() for name, each in headers if isinstance(each, Secret)
            }
        return made(self.command or self.address, **given)  # type: ignore[arg-type]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(getattr(self, key)) for key in _WHERE) != 1:
            raise ValueError("an output needs one of `target`, `secret_target` and `command`")
        for key in ("template", "payload"):
            if not isinstance(getattr(self, key), str | dict | list | None):
                raise ValueError(f"`{key}` should be a text or a table")
        try:
            self.sink()
        except UsageError as error:
            raise ValueError(str(error)) from None
        return self


def named_sinks(outputs: Sequence[Output]) -> list[Sink]:
    """Each with a name of its own. Where several share a target, a digest of their settings is added."""
    sinks = [output.sink() for output in outputs]
    uses = Counter(sink.name for sink in sinks)
    for output, sink in zip(outputs, sinks, strict=True):
        settings = output.model_dump(exclude={"target", "secret_target", *_LOGIN}, exclude_defaults=True)
        if uses[sink.name] > 1 and settings and sink.is_shareable:
            sink.name += f" ~{hashlib.sha256(encode(settings)).hexdigest()[:6]}"
    for name, count in Counter(sink.name for sink in sinks).items():
        if count > 1:
            raise UsageError(f"{name} is named twice among the outputs")
    return sinks
