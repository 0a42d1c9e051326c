"""An id is an int64 or a string. A string is hashed to stand in columns and keys, and that is a stored format."""

import re
from hashlib import blake2b
from typing import Any

import numpy as np

from feedsieve.schemas.model.errors import BadInputError

Id = int | str

MAX_ID_BYTES = 512
DIGITS = re.compile(r"-?[0-9]{1,30}")

_ID_FIELD = re.compile(r"_ids?$|^ancestors$")


def is_id_field(name: str) -> bool:
    return name != "request_id" and bool(_ID_FIELD.search(name))


def as_id(value: Id) -> Id:
    """A string that spells an int64 is that number."""
    if not isinstance(value, str):
        return value
    if DIGITS.fullmatch(digits := value.strip()) and -(2**63) <= int(digits) < 2**63:
        return int(digits)
    if not 0 < (size := len(value.encode(errors="replace"))) <= MAX_ID_BYTES:
        raise BadInputError(f"a string id must have 1 to {MAX_ID_BYTES} bytes, not {size:,}")
    return value


def as_given(value: Id) -> Id:
    """As as_id(), but a string such as "007" stays, since its number would be printed otherwise."""
    return value if str(found := as_id(value)) != str(value) else found


def id_hash(value: Id) -> int:
    """What stands for an id in a column. A string's is negative, so it is no usual number, and holds no time."""
    value = as_id(value)
    return int.from_bytes(_digest(value)[:8], "little") | -(2**63) if isinstance(value, str) else value


def id_in_key(value: Id) -> str:
    """What stands for an id in a Redis key: a string's whole digest, which nobody can match with another id."""
    return _digest(value).hex() if isinstance(value, str) else str(value)


def _digest(text: str) -> bytes:
    return blake2b(text.encode(), digest_size=16).digest()


class StringId(str):
    """A string id as filters get it. Compared with a column it is its hash, so `==` and `in` work as for a number."""

    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*(id_hash(one) if isinstance(one, str) else one for one in inputs), **options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if not any(isinstance(one, StringId) for one in inputs):
            return NotImplemented
        return function(*(id_hash(one) if isinstance(one, StringId) else one for one in inputs), **options)


class HashedIds(np.ndarray[Any, np.dtype[np.int64]]):
    """A list of ids that held strings. It keeps its Avro, so that it can be written again as it was given."""

    encoded: bytes | None = None

    def __deepcopy__(self, memo: Any) -> "HashedIds":
        copied = self.copy()
        copied.encoded = self.encoded
        return copied
