"""A post's tags for rules: those that its producer gave, and those that follow from its fields."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from feedsieve.filters.facts.fields import ABOVE_FIELDS, is_in_network
from feedsieve.schemas import Request, id_hash
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.tag_index import tags_like
from feedsieve.schemas.model.records import Ids, Mask


def _gives(*names: str) -> Callable[[Request, Columns], Mask]:
    def any_id(request: Request, posts: Columns) -> Mask:
        found = np.zeros(len(posts), np.bool_)
        found[posts.ties(*names).rows] = True
        return found

    return any_id


def _replies_to_a_stranger(request: Request, posts: Columns) -> Mask:
    to = posts.in_reply_to_user_id
    known = among(to, request.user_features.followed_user_ids) | (to == id_hash(request.user_id))
    return np.asarray((to != 0) & (to != posts.author_id) & ~known)


_DERIVED: dict[str, Callable[[Request, Columns], Mask]] = {
    "has:media": lambda _, posts: posts.is_true("has_media"),
    "is:out_of_network": lambda request, posts: ~is_in_network(request, posts),
    "is:quote": _gives("quoted_tweet_id", "quoted_user_id"),
    "is:reply": _gives(*ABOVE_FIELDS, "in_reply_to_user_id"),
    "is:reply_to_stranger": _replies_to_a_stranger,
    "is:repost": _gives("retweeted_tweet_id", "retweeted_user_id"),
}
_DERIVED_NAMES = sorted(_DERIVED)
_BY_FOLLOWS = ["is:out_of_network", "is:reply_to_stranger"]
_MOST_NAMED = 30


def depends_on_follows(tags: Sequence[str] | None) -> bool:
    return any(first < end for first, end in (tags_like(tag, _BY_FOLLOWS) for tag in tags or ()))


class Tags:
    def __init__(self, request: Request, posts: Columns) -> None:
        self._request = request
        self._posts = posts
        self._known: dict[str, Mask] = {}
        self._firsts: dict[str, tuple[list[str], Ids]] = {}

    def has(self, tag: str) -> Mask:
        if (tag := tag.casefold()) not in self._known:
            found = self._posts.has_tag(tag)
            for name in _DERIVED_NAMES[slice(*tags_like(tag, _DERIVED_NAMES))]:
                found |= _DERIVED[name](self._request, self._posts)
            self._known[tag] = found
        return self._known[tag]

    def named(self, tag: str, tagged: Mask) -> Iterator[tuple[str, Mask]]:
        """For a reason: splits posts that have the tag by what its star stands for. The last part is all of them."""
        if tag.endswith("*"):
            if (folded := tag.casefold()) not in self._firsts:
                self._firsts[folded] = self._posts.first_tags(tag)
            names, firsts = self._firsts[folded]
            for place in np.unique(firsts[tagged & (firsts >= 0)])[:_MOST_NAMED].tolist():
                yield names[place], tagged & (firsts == place)
            for name in _DERIVED_NAMES[slice(*tags_like(tag, _DERIVED_NAMES))]:
                yield name, tagged & self.has(name)
        yield tag, tagged
