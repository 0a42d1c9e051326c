"""The cursor of a listing: its version, a table's position, and a check that binds these to what was asked.

The check is no secret. It only catches a cursor that is cut off, or given with other parameters.
"""

import base64
import re
from hashlib import blake2b

from feedsieve.schemas import BadInputError
from feedsieve.streams.tables.common.reading import Asked, Position

_FORM = re.compile(rb"1:([a-z]+):([0-9a-f]{0,16}):([0-9]{1,19}):[0-9a-f]+")


def cursor_at(asked: Asked, table: str, position: Position) -> str:
    body = f"1:{table}:{position.witness}:{position.at}"
    check = blake2b(f"{body}{tuple(asked)!a}".encode(), digest_size=6).hexdigest()
    return base64.urlsafe_b64encode(f"{body}:{check}".encode()).decode().rstrip("=")


def place_of(asked: Asked, cursor: str, tables: list[str]) -> tuple[str, Position]:
    try:
        parts = _FORM.fullmatch(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        parts = None
    if parts:
        table, position = parts[1].decode(), Position(parts[2].decode(), int(parts[3]))
        if table in tables and cursor_at(asked, table, position) == cursor:
            return table, position
    raise BadInputError("cursor: it is not from an answer to these same parameters; leave it out to begin again")
