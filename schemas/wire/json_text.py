"""Parses JSON text strictly: no repeated field, no deep nesting."""

import codecs
import contextlib
import json
import re
from collections import Counter
from typing import Any

import msgspec
import numpy as np

from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.limits import Limits, check_limit

if COMPILED:
    from feedsieve.schemas.wire._scan import count_members, outline

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1
_NOT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'[]{}"')


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise BadInputError(f"the field {name[:80]!r} is given twice")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def check_depth(data: bytes, limits: Limits) -> None:
    marks = np.frombuffer(_ESCAPE.sub(b"", data).translate(None, _NOT_STRUCTURE), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    depth = _DEPTH_STEP[marks[~in_string]].cumsum(dtype=np.int32).max(initial=0)
    check_limit(limits, "json_depth", int(depth), "JSON nesting")


def parse_value(text: str, start: int, limits: Limits) -> tuple[Any, int]:
    """The value at `start`, and where it ends. Bad syntax raises JSONDecodeError."""
    try:
        return _DECODER.raw_decode(text, start)
    except RecursionError:
        raise BadInputError(f"JSON nesting is over the limit of {limits.json_depth} (limits.json_depth)") from None
    except (json.JSONDecodeError, BadInputError):
        raise
    except ValueError:
        raise BadInputError("a number is far outside 64 bits") from None


def parse_message(data: bytes, limits: Limits) -> Any:
    """By msgspec where that finds nothing wrong. It passes over a repeated field, so the members are counted."""
    if COMPILED:
        depth, members = outline(data)
        with contextlib.suppress(msgspec.DecodeError, ValueError):
            if depth <= limits.json_depth:
                value = msgspec.json.decode(data.removeprefix(codecs.BOM_UTF8))
                if count_members(value) == members:
                    return value
    return parse_message_slowly(data, limits)


def parse_message_slowly(data: bytes, limits: Limits) -> Any:
    """Says what is wrong, and takes NaN and half an emoji."""
    check_depth(data, limits)
    try:
        text = data.decode("utf-8-sig").strip()
        value, end = parse_value(text, 0, limits)
    except UnicodeDecodeError as error:
        raise BadInputError(f"the JSON is not valid UTF-8 at byte {error.start}") from None
    except json.JSONDecodeError as error:
        raise BadInputError(f"invalid or cut-off JSON at character {error.pos}: {error.msg}") from None
    if end < len(text):
        raise BadInputError("text is left over after the JSON object: send one record a message")
    return value
