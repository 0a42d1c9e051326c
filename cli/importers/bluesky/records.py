"""An app.bsky.feed.post record, as its author wrote it. Feeds and Jetstream both carry these."""

from collections.abc import Iterator

from feedsieve.cli.importers.bluesky.labels import labelled
from feedsieve.cli.importers.fields import Json, abbreviates, items, language_tags, time_ms, whole_number
from feedsieve.cli.importers.post import joined
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import mend_surrogates

POSTS, REPOSTS = "app.bsky.feed.post", "app.bsky.feed.repost"


def author_in(uri: str) -> str:
    if not uri.startswith("at://"):
        raise BadInputError("a reference to a post is no at:// URI")
    return uri.split("/")[2]


def times_of(record: Json, seen_at_ms: int) -> Record:
    """An author may write any time, so none counts as later than the network saw the record."""
    try:
        claimed = time_ms(record.get("createdAt", ""), "createdAt")
    except BadInputError:
        claimed = seen_at_ms
    return {"created_at_ms": min(claimed, seen_at_ms), "seen_at_ms": seen_at_ms}


def post_of(uri: str, record: Json, seen_at_ms: int) -> Record:
    features = [feature for facet in items(record, "facets") for feature in items(facet, "features")]
    text = _with_whole_links(record)
    hashtags = [f"#{tag}" for tag in (*items(record, "tags"), *(one["tag"] for one in features if "tag" in one))]
    links = [one["uri"] for one in features if "uri" in one]
    post = {
        "tweet_id": uri,
        "author_id": author_in(uri),
        "text": text,
        **times_of(record, seen_at_ms),
        "mentioned_user_ids": [one["did"] for one in features if "did" in one],
        "other_texts": [one for one in (*hashtags, *links) if one not in text],
        "tags": language_tags(*items(record, "langs")),
    }
    if reply := record.get("reply"):
        parent, root = reply["parent"]["uri"], reply["root"]["uri"]
        post |= {
            "in_reply_to_tweet_id": parent,
            "in_reply_to_user_id": author_in(parent),
            "conversation_id": root,
            "ancestor_user_ids": [author_in(root)],
        }
    self_labels = [label["val"] for label in items(record.get("labels") or {}, "values")]
    return labelled(_with_embed(post, record.get("embed") or {}), self_labels)


def _with_whole_links(record: Json) -> str:
    """Apps cut a link's text short. Its facet has the whole, and its place in UTF-8 bytes."""
    if not isinstance(record["text"], str):
        raise BadInputError("text: expected a string")
    text, pieces, at = mend_surrogates(record["text"]).encode(), list[bytes](), 0
    for start, end, link in sorted(_links(record)):
        if at <= start < end <= len(text) and abbreviates(text[start:end].decode(errors="replace"), link):
            # Spaces, where the link would otherwise run into its neighbours.
            before = b" " if text[start - 1 : start].isalnum() else b""
            after = b" " if text[end : end + 1].isalnum() else b""
            pieces += [text[at:start], before, mend_surrogates(link).encode(), after]
            at = end
    return b"".join([*pieces, text[at:]]).decode(errors="replace")


def _links(record: Json) -> Iterator[tuple[int, int, str]]:
    for facet in items(record, "facets"):
        for feature in items(facet, "features"):
            if "uri" in feature:
                yield whole_number(facet["index"], "byteStart"), whole_number(facet["index"], "byteEnd"), feature["uri"]


def _with_embed(post: Record, embed: Json) -> Record:
    if reference := embed.get("record"):
        uri = reference.get("record", reference)["uri"]
        if f"/{POSTS}/" in uri:  # and not a feed, a list or a starter pack
            post = post | {"quoted_tweet_id": uri, "quoted_user_id": author_in(uri)}
        else:
            post = post | {"has_media": True}
    embed = embed.get("media") or embed
    if card := embed.get("external"):
        link = None if card["uri"] in post["text"] else card["uri"]
        post = joined(post, other_texts=[card.get("title"), card.get("description"), link])
    if media := [*items(embed, "images"), *items(embed, "items"), *([embed] if "video" in embed else [])]:
        tags = ["media:video" if "video" in one else "media:image" for one in media]
        post = joined(post | {"has_media": True}, other_texts=[one.get("alt") for one in media], tags=tags)
    return post
