"""What the sections of the configuration share: kinds of value, secrets and logins."""

import os
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from spa.errors import UsageError
from spa.events import Micros
from spa.io.addresses import is_address
from spa.io.option_kinds import secret
from spa.language.source import suggestion
from spa.wording import duration


def _duration(value: Any) -> Micros:
    try:
        return duration(value)
    except UsageError as error:
        raise ValueError(str(error)) from None


def _place(text: str) -> str:
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # Under an ASCII locale, names on disk are still UTF-8.
        text = text if is_address(text) else os.fsdecode(text.encode())
    return os.path.expanduser(text)


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


Duration = Annotated[Micros, BeforeValidator(_duration)]
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Place = Annotated[Text, AfterValidator(_place)]
"""A path or an address. No shell reads this file, so `~` is expanded here."""


class ConfigSection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)
    top_keys: ClassVar[set[str]] = set()
    """The keys of the file itself, which people put below a table by mistake."""

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = cls.known_keys()
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                if key in cls.top_keys:
                    raise ValueError(f"`{key}` must stand at the top of the file, above the first table")
                hint = suggestion(key, known) or f"; the keys are {', '.join(known)}"
                raise ValueError(f"unknown key `{key}`{hint}")
        return data

    def _refuse(self, keys: Any, kind: str) -> None:
        for key in sorted(self.model_fields_set.intersection(keys)):
            raise ValueError(f"`{key}` has no meaning for {kind}")


class Secret(ConfigSection):
    env: Text | None = None
    file: Place | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_place(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) != 1:
            raise ValueError(
                'a secret is not written here; name its place: { env = "NAME" } or { file = "path" }'
            )
        return data

    def value(self) -> str:
        return secret(self.model_dump(exclude_none=True))
