"""Definitions whose costly part waits for their first use. A run loads many, and uses few.

`NamedTuple` and `regex` stand in for typing's and for `re.compile`, in the modules that every run imports.
"""

import re
import sys
import typing
from collections import namedtuple
from functools import cache
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, AnyStr

__all__ = ["NamedTuple", "import_lightly", "regex"]


class _UnloadedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def import_lightly(module: str, *seldom_used: str, **known: Any) -> None:
    """Imports a module. Those others, which it imports, are loaded only when it first looks inside them.

    To look at what is `known` loads nothing.
    """
    stand_ins = {name: _UnloadedModule(name) for name in seldom_used if name not in sys.modules}
    for stand_in in stand_ins.values():
        vars(stand_in).update(known)
    sys.modules.update(stand_ins)
    try:
        import_module(module)
    finally:
        for name, stand_in in stand_ins.items():
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]


class _Regex:
    def __init__(self, pattern: Any, flags: int) -> None:
        self._arguments = pattern, flags

    def __getattr__(self, name: str) -> Any:
        self.__dict__[name] = value = getattr(re.compile(*self._arguments), name)
        return value


def regex(pattern: AnyStr, flags: int = 0) -> re.Pattern[AnyStr]:
    """It has a compiled pattern's methods, but cannot be passed to the functions of `re`."""
    return typing.cast("re.Pattern[AnyStr]", _Regex(pattern, flags))


_Getter: Any = type(vars(namedtuple("Sample", "field"))["field"])
"""Reads a tuple's item by name, far quicker than a property does."""


@cache
def _constructor(size: int) -> CodeType:
    names = "".join(f"_{place}, " for place in range(size))
    code: CodeType = eval(f"lambda _cls, {names}: _new(_cls, ({names}))").__code__
    return code


class _Tuple(tuple[Any, ...]):
    __slots__ = ()
    _fields: tuple[str, ...]
    _field_defaults: dict[str, Any]

    def __new__(cls, /, *values: Any, **named: Any) -> Any:
        """Makes the class's own constructor, which takes this one's place."""
        kind = cls.__mro__[cls.__mro__.index(_Tuple) - 1]
        code = _constructor(len(cls._fields)).replace(co_varnames=("_cls", *cls._fields))
        new = FunctionType(code, {"_new": tuple.__new__}, None, tuple(cls._field_defaults.values()))
        new.__qualname__ = kind.__name__
        kind.__new__ = staticmethod(new)  # type: ignore[method-assign]
        return new(cls, *values, **named)

    def _replace(self, /, **changes: Any) -> Any:
        changed = tuple.__new__(type(self), map(changes.pop, self._fields, self))
        if changes:
            raise ValueError(f"{type(self).__name__} has no field {next(iter(changes))!r}")
        return changed

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"


class _TupleMaker(type):
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> Any:
        fields = tuple(body.get("__annotations__", ()))
        defaults = {field: body[field] for field in fields if field in body}
        if fields[len(fields) - len(defaults) :] != tuple(defaults):
            raise TypeError(f"in {name}, the fields with defaults must come last")
        getters = {field: _Getter(place, None) for place, field in enumerate(fields)}
        layout = {"__slots__": (), "__match_args__": fields, "_fields": fields, "_field_defaults": defaults}
        return type(name, (_Tuple,), body | getters | layout)


# From Python 3.14 on, a class's body does not hold its annotations.
if TYPE_CHECKING or sys.version_info >= (3, 14) or _Getter is property:
    from typing import NamedTuple
else:
    NamedTuple = type.__new__(_TupleMaker, "NamedTuple", (), {})
