"""The table that a scan makes of a request's candidates: one int64 column for each field.

A number or a boolean is its value, a double its bits, a list its length, and a text its span.
An absent field is 0, and has its bit cleared in the PRESENT column.
"""

from typing import NamedTuple

from feedsieve.schemas.catalog import definition, field_types
from feedsieve.schemas.records import Ids

CANDIDATE = field_types(definition("request"))["candidates"]["items"]
COLUMN = {name: index for index, name in enumerate(field_types(CANDIDATE))}

PRESENT = len(COLUMN)  # bit N: field N is not null
NOT_BLANK = PRESENT + 1  # bit N: field N is a string with more than white space
SPAN = PRESENT + 2  # where the whole candidate is in the message
COLUMN_COUNT = PRESENT + 3

# A span is start << 32 | length.
LENGTH_MASK = 2**32 - 1


class Columns(NamedTuple):
    table: Ids  # COLUMN_COUNT rows of one value a candidate
    texts: bytes  # what the spans of the texts point into
