"""Keeps one of the posts that say the same. Best first, a post goes if an earlier one in the page or scroll does."""

import re
from hashlib import blake2b

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import Scrolled
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among, index_in, repeats
from feedsieve.schemas.model.records import NO_IDS, Ids

# Many people say "Good morning".
_SHORTEST = 20
# A link's query, without any punctuation that follows the link.
_QUERY = re.compile(r"\?([^\s#?]*[^\s#?.,;:!)])")


class DedupContent(LookupFilter[Ids]):
    needs_selection = True

    def judge(self, context: Context, posts: Columns, scrolled: Ids) -> Findings:
        keys = content_keys(posts)
        has_key = keys.astype(np.bool_)
        yield has_key & among(keys, scrolled), "a post on an earlier page says the same"
        yield has_key & repeats(keys), "post {} says the same", posts.tweet_id[index_in(keys, keys)]


class ReadScrolledContent(Hydrator[Ids]):
    """A scroll keeps what its posts said among their thread ids."""

    async def hydrate(self, context: Context, posts: Columns) -> Ids:
        scroll = await context.ask(Scrolled()) if context.request.cursor else None
        return scroll.shown if scroll else NO_IDS


def content_keys(posts: Columns) -> Ids:
    """For each post a hash of its text and its quoted post, or 0 if the text is short. It is a stored format."""
    return np.array(list(map(_key, posts.strings("text"), posts.quoted_tweet_id.tolist())), np.int64)


def _key(text: str, quoted: int) -> int:
    text = text.casefold()
    words = (_QUERY.sub(_without_tracking, text) if "utm_" in text else text).split()
    if len(" ".join(words)) < _SHORTEST:
        return 0
    digest = blake2b(f"{quoted}:{''.join(words)}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") | -(2**63)


def _without_tracking(query: re.Match[str]) -> str:
    kept = "&".join(one for one in query[1].split("&") if not one.startswith("utm_"))
    return kept and f"?{kept}"
