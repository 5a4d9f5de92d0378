"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, which would be a tenth of an easy query's
time. A record compiles `__init__` alone and shares the rest. The type checker keeps it frozen.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def record(cls: Class) -> Class:
    """Equal only to itself, as suits one that holds arrays."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` works one out, slowly
    return _with(dataclass(cls, repr=False, eq=False), __repr__=_show)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value_record(cls: Class) -> Class:
    """Compared and hashed by its fields."""
    return _with(record(cls), __eq__=_equal, __hash__=lambda self: hash(_key(self)))


def _with(cls: Any, **methods: Any) -> Any:
    for name, method in methods.items():
        setattr(cls, name, method)
    return cls


def _show(self: Any) -> str:
    return f"{type(self).__name__}({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in fields(self))})"


def _key(self: Any) -> tuple[Any, ...]:
    return tuple(getattr(self, f.name) for f in fields(self) if f.compare)


def _equal(self: Any, other: Any) -> bool:
    return type(other) is type(self) and _key(self) == _key(other)
