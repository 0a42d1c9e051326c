from typing import Any

from feedsieve.schemas.wire.slow_fill import drop_expired as drop_expired
from feedsieve.schemas.wire.slow_fill import joined as joined
from feedsieve.schemas.wire.slow_fill import newly_named as newly_named
from feedsieve.schemas.wire.slow_fill import overlaid as overlaid
from feedsieve.schemas.wire.slow_resolver import Resolver as Resolver
from feedsieve.schemas.wire.slow_row_map import RowMap as RowMap
from feedsieve.schemas.wire.slow_scan import DocumentWriter as DocumentWriter
from feedsieve.schemas.wire.slow_scan import Plan as Plan
from feedsieve.schemas.wire.slow_scan import splice as splice
from feedsieve.schemas.wire.slow_scan import string_array as string_array

def outline(data: bytes) -> tuple[int, int]: ...
def count_members(value: object) -> int: ...
def author_checks(
    author_ids: list[Any], tweet_ids: list[Any], bounds: Any, checks: list[Any], is_union: bool
) -> bytes: ...
def decision_block(packed: bytes, shared: bytes, string_ids: Any) -> bytes: ...
