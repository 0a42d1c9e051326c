"""A label's Kafka key, by which its topic is compacted: target:target_id:label.

Both an id and a label may hold colons. Where the plain key would read back as another pair, the id is written as a
JSON string, so that no two labels share a key.
"""

import json
import re

from feedsieve.filters.engine.queries import Target
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.model.records import Label
from feedsieve.streams.tables.common.keys import key_text

_KEY = re.compile(r'(post|author):(?:(-?[0-9]{1,19})|("(?:[^"\\]|\\.)+")|(.+)):(.+)', re.DOTALL)


def label_key(label: Label) -> bytes:
    target, target_id, name = label["target"], label["target_id"], label["label"]
    plain = f"{target}:{target_id}:{name}".encode()
    if label_of_key(plain) == ((target, target_id), name):
        return plain
    return f"{target}:{json.dumps(target_id, ensure_ascii=False)}:{name}".encode()


def label_of_key(key: bytes | None) -> tuple[Target, str] | None:
    if not (parts := _KEY.fullmatch(key_text(key, "target", "target_id", "label"))):
        return None
    try:
        target_id = as_id(json.loads(parts[3]) if parts[3] else parts[2] or parts[4])
    except (BadInputError, ValueError):
        return None
    return ("post" if parts[1] == "post" else "author", target_id), parts[5]
