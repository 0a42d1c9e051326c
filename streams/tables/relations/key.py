"""A relation's Kafka key, by which its topic is compacted: user_id:kind:target.

Ids and words may hold colons. Where the plain key would read back as another relation, the user's id is written as a
JSON string, so that no two relations share a key.
"""

import json
import re
from typing import NamedTuple, cast, get_args

from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.ids import Id, as_id
from feedsieve.schemas.model.records import Relation, RelationKind
from feedsieve.streams.tables.common.keys import key_text

_KEY = re.compile(rf'(?:("(?:[^"\\]|\\.)+")|(.+?)):({"|".join(get_args(RelationKind))}):(.+)', re.DOTALL)


class Tie(NamedTuple):
    """What a relation is about. A word is always a string."""

    user_id: Id
    kind: RelationKind
    target: Id


def tie_of(relation: Relation) -> Tie:
    return _tie(relation["user_id"], relation["kind"], relation["target"])


def relation_key(tie: Tie) -> bytes:
    plain = "{}:{}:{}".format(*tie).encode()
    if tie_of_key(plain) == tie:
        return plain
    return f"{json.dumps(tie.user_id, ensure_ascii=False)}:{tie.kind}:{tie.target}".encode()


def tie_of_key(key: bytes | None) -> Tie | None:
    if not (parts := _KEY.fullmatch(key_text(key, *Tie._fields))):
        return None
    try:
        return _tie(as_id(json.loads(parts[1]) if parts[1] else parts[2]), cast(RelationKind, parts[3]), parts[4])
    except (BadInputError, ValueError):
        return None


def _tie(user_id: Id, kind: RelationKind, target: str) -> Tie:
    return Tie(user_id, kind, target if kind == "mutes_word" else as_id(target))
