"""Validated settings, as case files and Python give them, and the kinds of number that they hold."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    ValidationError,
    model_validator,
)

from .errors import InputError, unknown

LARGEST_VALUE = 1e9
"""No power, energy or price may exceed this: solvers lose their accuracy far beyond it."""


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[
    float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False, ge=-LARGEST_VALUE, le=LARGEST_VALUE)
]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Hours = Annotated[StrictInt, Field(ge=1, le=8760)]


V1 = "IESDispatch-v1"
"""Marks a parameter that the paper's plant lacks. Its default must be the paper's behaviour."""


class Settings(BaseModel):
    """Frozen, validated values in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid")
    _key_word: ClassVar[str] = "key"

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: object) -> object:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(unknown(cls._key_word, key, cls.model_fields))
        return values

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Build from keys and values, or raise an `InputError` that names the wrong key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def v1_keys(self) -> list[str]:
        """The parameters that are set beyond the paper's model, such as `chp.vent`."""
        keys = []
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if isinstance(value, Settings):
                keys += [f"{name}.{key}" for key in value.v1_keys()]
            elif V1 in field.metadata and value != field.default:
                keys.append(name)
        return keys

    def lean_dump(self) -> dict[str, Any]:
        """`model_dump` without the v1 parameters that are at their defaults, as release 0.1 gave it."""
        fields = type(self).model_fields
        return {
            name: value.lean_dump() if isinstance(value, Settings) else value
            for name, value in self
            if V1 not in fields[name].metadata or value != fields[name].default
        }

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Return a validated copy. Nested tables are merged key by key."""
        return self.checked(_merged(self.model_dump(), changes))


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged


def explain(error: ValidationError) -> str:
    """Word a validation error as `place: cause`."""
    problems = []
    for problem in error.errors():
        cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if problem["type"] in ("model_type", "dict_type"):
            cause = "should be a table of settings"
        if problem["type"] == "missing":
            cause = "is missing"
        if problem["type"] == "tuple_type":
            cause = "should be a list in brackets"
        if isinstance(problem["input"], float) and math.isnan(problem["input"]):
            cause = "should be a number"
        if not isinstance(problem["input"], Mapping):
            cause += f", not {problem['input']!r}"
        # Of a bad key, the cause quotes it, with any control characters escaped.
        keys = problem["loc"][:-2] if problem["loc"][-1:] == ("[key]",) else problem["loc"]
        place = ".".join(map(str, keys))
        problems.append(f"{place}: {cause}" if place else cause)
    return "; ".join(problems)
