"""Reads a TOML file as people save it, and checks it against a model with errors that name the key."""

import contextlib
import copy
import json
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator


class SettingsError(ValueError):
    """A setting or the policy is wrong. The message names it, and never quotes a value."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown_key(key, cls.model_fields))
            # pydantic would take true for 1.
            if isinstance(value, bool) and cls.model_fields[key].annotation not in (bool, bool | None):
                raise ValueError(f"{key}: expected a number or a string, not true or false")
        return given


Model = TypeVar("Model", bound=BaseModel)

# A test suite builds a pipeline for each test, and parsing the defaults again would be half of that work.
_parsed = lru_cache(maxsize=8)(tomllib.loads)
_reader: ContextVar[Callable[[Path], bytes]] = ContextVar("reader", default=Path.read_bytes)

# A file that has the first of these lines must end with the second, so that it cannot be cut short unnoticed.
_BEGIN, _END = "# feedsieve: begin", "# feedsieve: end"


@contextlib.contextmanager
def reading_with(reader: Callable[[Path], bytes]) -> Iterator[None]:
    """Inside the block `read_toml` gets its bytes from the reader, which so learns of every file that is wanted."""
    token = _reader.set(reader)
    try:
        yield
    finally:
        _reader.reset(token)


def unknown_key(key: str, known: Iterable[str], what: str = "key") -> str:
    choices = sorted(known)
    nearest = get_close_matches(key, choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(choices)}"
    return f"unknown {what} {key!r}; {hint}"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = _reader.get()(path)
        # Finds UTF-8, UTF-16 and UTF-32, with a byte-order mark or without.
        text = data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
        if _BEGIN in map(str.strip, text.split("\n")) and not text.rstrip().endswith(_END):
            raise SettingsError(f"{path} may be cut short: it has the line {_BEGIN!r}, but its last is not {_END!r}")
        return copy.deepcopy(_parsed(text))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise SettingsError(f"{path}: byte {error.start} is not valid text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None


def validate(model: type[Model], given: Mapping[str, Any], where: str = "") -> Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        message = problem["msg"].removeprefix("Value error, ")
        raise SettingsError(": ".join(filter(None, [f"{where}{key}".strip(".: "), message]))) from None
