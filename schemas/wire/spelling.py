"""Reads an id such as "007" from its message as it was written, for the feed. Everywhere else it is its number."""

from feedsieve.schemas.catalog import LATEST, field_types, with_echoed_ids_marked
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.wire.candidate_table import cut
from feedsieve.schemas.wire.plans import Plan

_REQUEST = with_echoed_ids_marked("request", LATEST)
_CANDIDATE = field_types(_REQUEST)["candidates"]["items"]
_USER_ID = Plan(_REQUEST | {"fields": _REQUEST["fields"][1:2]})
_POST_IDS = Plan(_CANDIDATE | {"fields": _CANDIDATE["fields"][:2]})


def user_id_at(message: bytes, start: int, end: int) -> Id:
    """The `user_id` that lies there, in a request of a version that has string ids."""
    user_id: Id = _USER_ID.read(message, start, end)["user_id"]
    return user_id


def post_id_at(message: bytes, span: int, name: str) -> Id | None:
    """The `tweet_id` or the `author_id` of the candidate at that span."""
    candidate = cut(message, span)
    post_id: Id | None = _POST_IDS.read(candidate, 0, len(candidate))[name]
    return post_id
