"""The table that a scan makes of a request's candidates: one int64 column for each field.

A number or a boolean is its value, a string id its hash, a double its bits, a text its span in the texts,
and a list or a map its span in the items. An absent field is 0, and has its bit cleared in the PRESENT column.
"""

from typing import Any, NamedTuple

from feedsieve.schemas.catalog import LATEST, VERSIONS, branches, definition, field_types
from feedsieve.schemas.model.records import Ids

CANDIDATE = {version: field_types(definition("request", version))["candidates"]["items"] for version in VERSIONS}
# A later version only adds columns at the end, and a table has those of its own version.
_TYPES: dict[str, Any] = {name: branches(one)[0] for name, one in field_types(CANDIDATE[LATEST]).items()}
COLUMN = {name: index for index, name in enumerate(_TYPES)}


def _fields_of(*types: str) -> tuple[str, ...]:
    return tuple(name for name, one in _TYPES.items() if (one if isinstance(one, str) else one["type"]) in types)


SPAN_FIELDS = _fields_of("string", "bytes")
MAP_FIELDS = _fields_of("map")
LIST_FIELDS = _fields_of("array", "map")
if unfit := _fields_of("int", "float", "enum", "fixed"):
    raise TypeError(f"no column holds a candidate's {unfit[0]}: make it a long, a double or a string")

PRESENT = -3  # bit N: field N is not null
NOT_BLANK = -2  # bit N: field N is, or holds, a string with more than white space
SPAN = -1  # where the whole candidate is in the message

# One more bit of PRESENT: the tweet_id or the author_id is a number that was given as a string such as "007".
OWN_SPELLING = 62

# A span is start << 32 | length.
LENGTH_MASK = 2**32 - 1

# The place of a string id is 1 + its index in the table read row by row, or -1 - its index in the items. Unlike the
# hash, it tells a string from a number that was chosen to equal that.

# An attribute takes three items: its name's span, its type's place here, and its value.
ATTRIBUTE_TYPES = (bool, int, float, str)
ITEMS_PER_ATTRIBUTE = 3


class CandidateTable(NamedTuple):
    table: Ids  # a row for each field and three more, of one value a candidate
    texts: bytes  # what the spans of the texts point into
    items: Ids  # the ids, and the spans of the texts, in all the lists
    string_ids: Ids  # three rows: each string id's hash, its span, and its place
    used: int  # bit N: some candidate has field N


def cut(data: bytes, span: int) -> bytes:
    return data[span >> 32 : (span >> 32) + (span & LENGTH_MASK)]
