"""Checking a TOML file against pydantic models, and putting what pydantic finds into words for the file's author.

A validator of our own raises `ValueError("should be ...")`, which ends the sentence "key is VALUE, and ...".
"""

import json
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    GetCoreSchemaHandler,
    StringConstraints,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import CoreSchema, ErrorDetails, core_schema

from bmsd.errors import BmsdError, suggestion

_SHOWN_CHARACTERS = 60

Location = tuple[str | int, ...]
"""The keys, and the places in lists, that lead from the top of a file to a value."""


def shown(value: object) -> str:
    """A value much as TOML writes it, short enough for a message."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…"


def as_list(value: object) -> list[Any]:
    """Wherever a list is allowed, one item may stand without the brackets."""
    return value if isinstance(value, list) else [value]


def should_be(wanted: str) -> WrapValidator:
    """Gives one description of what is wanted, in place of pydantic's complaint about each rule that a value breaks."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {wanted}") from None

    return WrapValidator(validate)


@dataclass(frozen=True)
class Between:
    """Annotates an int or a float with its range. 96.0 is a whole number; "96" and true are no numbers."""

    low: float
    high: float
    unit: str = ""

    def __get_pydantic_core_schema__(self, source: type, handler: GetCoreSchemaHandler) -> CoreSchema:
        in_range = core_schema.float_schema(strict=True, allow_inf_nan=False, ge=self.low, le=self.high)
        wanted = f"a number from {self.low:g} to {self.high:g}"
        if source is int:
            wanted = f"a whole number from {self.low} to {self.high}"
        wanted += f" ({self.unit})" * bool(self.unit) + ", without quotes"
        checked = core_schema.chain_schema([in_range, handler(source)])
        return core_schema.custom_error_schema(checked, "range", custom_error_message=f"should be {wanted}")


QuotedText = Annotated[
    str,
    StringConstraints(strict=True, strip_whitespace=True, pattern=r"^[^\x00]+$"),
    should_be("some text in quotes"),
]


@dataclass(frozen=True)
class Mistake:
    """The error in a file that its author should hear of first."""

    table: Location
    """Of the table that holds the key."""
    key: str
    model: type[BaseModel]
    """Of that table."""
    error: ErrorDetails

    @classmethod
    def first_of(cls, failure: ValidationError, top: type[BaseModel]) -> "Mistake":
        # A misspelt key is also a missing one, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda found: found["type"] != "extra_forbidden")
        *above, (depth, key) = ((depth, part) for depth, part in enumerate(error["loc"]) if isinstance(part, str))
        model = top
        for _, name in above:
            model = _table_in(keys_of(model)[name].annotation) or model
        return cls(error["loc"][:depth], key, model, error)

    @property
    def is_unknown_key(self) -> bool:
        return self.error["type"] == "extra_forbidden"

    def words(self, *, hint: str = "", heading: str = "", secret: bool = False) -> str:
        """What is wrong with the key, and the remedy.

        `hint` replaces the usual advice on an unknown key. `heading` is how the file writes the key's table, if it is
        one. The value of a `secret` key, and of one that should be a table, is never repeated.
        """
        keys, key, kind = keys_of(self.model), self.key, self.error["type"]
        if self.is_unknown_key:
            return f"unknown key {shown(key)}{hint or suggestion(key, keys) or '; the keys are ' + ', '.join(keys)}"
        inner = _table_in(keys[key].annotation)
        table = f"a {heading} table" if heading else (inner and inner.model_config.get("title")) or "a table"
        if kind == "missing":
            return f"{key} is missing; " + (keys[key].description or f"add {table if heading else key + ' = ...'}")
        cause = self.error.get("ctx", {}).get("error")
        if isinstance(cause, BmsdError) or (inner and cause):
            return f"{heading or key}: {cause}"
        if inner:
            return f"{key} should be {table}, whose keys may be {', '.join(keys_of(inner))}"
        wanted = " be a path in quotes" if kind == "path_type" else self.error["msg"].partition("should")[2]
        found = "" if secret else f" is {shown(self.error['input'])}, and"
        return f"{key}{found} should{wanted}"


def keys_of(model: type[BaseModel]) -> Mapping[str, Any]:
    """A model's fields, by the keys that the file has for them."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _table_in(annotation: object) -> type[BaseModel] | None:
    """The model that a field holds, be it optional or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
