"""The daemon's configuration file. Paths in it are relative to its folder, where the daemon runs."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    model_validator,
)

from spa.engine import Settings
from spa.errors import UsageError
from spa.events import SECOND
from spa.io.addresses import is_address, is_loopback
from spa.io.mqtt.address import parse_input, parse_output
from spa.io.schemes import make_sources
from spa.io.sources import SourceContext
from spa.language.lines import LineRules
from spa.runtime.daemon.config_parts import (
    ConfigSection,
    Duration,
    Place,
    Secret,
    Text,
    listed,
)
from spa.runtime.daemon.input_config import Input
from spa.runtime.daemon.output_config import Output, named_sinks
from spa.runtime.daemon.toml_file import read_toml
from spa.runtime.wall_clock import FUTURE_LIMIT

TOKEN_VARIABLE = "SPA_HTTP_TOKEN"


def _named(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


class Config(ConfigSection):
    rules: Annotated[list[Place], BeforeValidator(listed), Field(min_length=1)]
    inputs: Annotated[list[Annotated[Input, _named("source")]], BeforeValidator(listed), Field(min_length=1)]
    outputs: Annotated[
        list[Annotated[Output, _named("target")]], BeforeValidator(listed), Field(min_length=1)
    ] = Field(default=[Output(target="-")])
    state: Place = "state"
    http: Text | None = None
    http_token: Secret | None = None
    plugins: Annotated[list[Text], BeforeValidator(listed)] = Field(default=[])
    lateness: Duration = 0
    future_limit: Duration = FUTURE_LIMIT
    count_interval: Duration = Field(default=60 * SECOND, gt=0)
    max_keys: int = Field(default=1_000_000, gt=0)
    max_attempts: int = Field(default=100_000, gt=0)
    max_unsent: int = Field(default=1_000_000, gt=0)
    keep_reports: int = Field(default=100_000, ge=0, lt=10**12)
    keep_reports_for: Duration = Field(default=7 * 86_400 * SECOND, gt=0)

    def settings(self) -> Settings:
        return Settings(
            lateness=self.lateness,
            max_keys=self.max_keys,
            max_attempts=self.max_attempts,
            tolerant=True,
            future_limit=self.future_limit,
        )

    def http_address(self) -> tuple[str, int]:
        parts = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):([0-9]{1,5})", self.http or "")
        if not parts or int(parts[2]) > 65535:
            raise ValueError(f'http: `{self.http}` is not an address like "127.0.0.1:9464"')
        return parts[1].strip("[]"), int(parts[2])

    def token(self) -> str | None:
        return self.http_token.value() if self.http_token else os.environ.get(TOKEN_VARIABLE) or None

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            named_sinks(self.outputs)
            make_sources([each.spec() for each in self.inputs], SourceContext(LineRules([])))
        except UsageError as error:
            raise ValueError(str(error)) from None
        clients = [(each.source, (each.model_extra or {}).get("client_id")) for each in self.inputs]
        taken = {(parse_input(source)[0], client) for source, client in clients if client}
        for output in (output for output in self.outputs if output.client_id):
            if (client := (parse_output(output.address)[0], output.client_id)) in taken:
                raise ValueError(f"two connections to {client[0]} cannot have the `client_id` {client[1]}")
            taken.add(client)
        written = {os.path.realpath(output.target) for output in self.outputs if output.target}
        for source in (each.source for each in self.inputs if not is_address(each.source)):
            if os.path.realpath(source) in written:
                raise ValueError(f"{source} is both an input and an output")
            if Path(os.path.realpath(source)).is_relative_to(os.path.realpath(self.state)):
                raise ValueError(f"{source} lies in the state folder, where nothing is read")
        if os.path.isfile(self.state):
            raise ValueError(f"{self.state}: cannot be used as a state folder: it is a file")
        for name in self.rules:
            if os.path.isfile(name) and os.path.realpath(name) in written:
                raise ValueError(f"{name} is both a rule file and an output")
        if self.http and self.http_address()[1]:
            for source in (each.source for each in self.inputs):
                if re.match(rf"(https?|syslog(\+tls)?)://{re.escape(self.http)}(/|$)", source):
                    raise ValueError(
                        f"http: the console and the input {source} each need a port of their own"
                    )
        if self.http and not is_loopback(self.http_address()[0]) and not self.token():
            raise ValueError(
                f"http: {self.http} can be reached from other machines, so it needs a token: "
                f"set {TOKEN_VARIABLE} or `http_token`"
            )
        return self


ConfigSection.top_keys.update(Config.model_fields)


def load_config(path: Path, name: str) -> Config:
    """`name` is the file as the user called it."""
    try:
        return Config.model_validate(read_toml(path, name))
    except ValidationError as error:
        # Values are left out, since one may be a secret in the wrong place.
        faults = (f"{name}: {_place(fault['loc'])}{_cause(fault)}" for fault in error.errors())
        raise UsageError("\n".join(faults)) from None


def _place(path: tuple[int | str, ...]) -> str:
    text = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path)
    return f"{text[1:]}: " if text else ""


def _cause(fault: Any) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    plain = {
        "missing": "this key is needed",
        "too_short": "it cannot be empty",
        "string_too_short": "it cannot be empty",
        "string_pattern_mismatch": "it cannot hold a NUL character",
        "string_type": "it should be text, in quotes",
        "int_type": "it should be a whole number, without quotes",
        "model_type": "it should be text or a table",
    }
    return plain.get(fault["type"]) or str(fault["msg"]).replace("Input should", "it should")
