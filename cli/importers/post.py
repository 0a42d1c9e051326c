"""A post on its way to being a candidate, and what it takes from the posts that it shows.

It has a candidate's fields, whose lists may still hold blanks and repeats, and may have some more:
`seen_at_ms`, a time that the network vouches for, and when it, its original and its quoted post were edited.
"""

from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.limits import LIKE_SECONDS, Limits, check_limit
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.fill_rules import tags_shown_in_a_quote
from feedsieve.schemas.wire.json_records import mend_surrogates, record_from_json

_OWN_FIELDS = ("seen_at_ms", "edited_at_ms", "original_edited_at_ms", "quoted_edited_at_ms")
_LISTS = ("ancestors", "ancestor_user_ids", "mentioned_user_ids", "other_texts", "tags", "labels")
SHOWN_IN_A_REPOST = (
    "text",
    "has_media",
    "quoted_tweet_id",
    "quoted_user_id",
    "quoted_text",
    "quoted_edited_at_ms",
    "engagement_count",
    "conversation_id",
    "mentioned_user_ids",
    "other_texts",
)

# The default policy shows a post with this label only to those who follow its author.
FOLLOWERS_ONLY = "do_not_amplify"


def joined(post: Record, **lists: list[object] | list[str] | None) -> Record:
    return post | {name: [*(post.get(name) or ()), *(more or ())] for name, more in lists.items()}


def judged(post: Record, reason: Record | None) -> Record:
    """A drop beats a warning, and otherwise the first verdict stands."""
    before = post.get("visibility_reason")
    wins = reason and (not before or (before["action"], reason["action"]) == ("interstitial", "drop"))
    return post | {"visibility_reason": reason} if wins else post


def dropped(post: Record, kind: str) -> Record:
    return judged(post, {"kind": kind, "action": "drop"})


def warned(post: Record, kind: str) -> Record:
    return judged(post, {"kind": kind, "action": "interstitial"})


def _is_for_followers_of_another(shown: Record, post: Record) -> bool:
    """Following the one who passes a post on gives no right to it."""
    restricted = "visibility:followers" in (shown.get("tags") or ())
    return restricted and str(shown.get("author_id")) != str(post.get("author_id"))


def as_repost(repost: Record, original: Record) -> Record:
    repost = repost | {name: original[name] for name in SHOWN_IN_A_REPOST if original.get(name) is not None}
    repost |= {"retweeted_tweet_id": original["tweet_id"], "retweeted_user_id": original.get("author_id")}
    repost["original_edited_at_ms"] = original.get("edited_at_ms")
    # A repost of a reply is no reply, but shows whom the original answered.
    answered = [original.get("in_reply_to_user_id"), *(original.get("ancestor_user_ids") or ())]
    tags = [tag for tag in original.get("tags") or () if not tag.startswith("by:")]
    repost = joined(repost, labels=original.get("labels"), tags=tags, ancestor_user_ids=answered)
    if _is_for_followers_of_another(original, repost):
        repost = dropped(repost, "followers_only")
    return judged(repost, original.get("visibility_reason"))


def as_quote(quote: Record, quoted: Record) -> Record:
    quote = quote | {"quoted_tweet_id": quoted["tweet_id"], "quoted_user_id": quoted.get("author_id")}
    if _is_for_followers_of_another(quoted, quote):
        return quote
    tags = tags_shown_in_a_quote(quoted.get("tags"))
    quote = joined(quote, labels=quoted.get("labels"), other_texts=quoted.get("other_texts"), tags=tags)
    quote |= {"quoted_text": quoted.get("text"), "quoted_edited_at_ms": quoted.get("edited_at_ms")}
    return judged(quote, quoted.get("visibility_reason"))


def checked(post: Record, limits: Limits) -> Record:
    """Tidy, and within the limits: one bad post must not have its whole request refused."""
    candidate = {name: value for name, value in post.items() if value is not None and name not in _OWN_FIELDS}
    candidate["other_texts"] = [mend_surrogates(text).strip() for text in post.get("other_texts") or () if text]
    if candidate.get("created_at_ms", LIKE_SECONDS.stop) < LIKE_SECONDS.stop:
        candidate["created_at_ms"] = 1  # an author's 1970 would be refused as a time in seconds
    for name in _LISTS:
        if values := list(dict.fromkeys(filter(None, candidate.pop(name, ())))):
            check_limit(limits, "post_list_items", len(values), name)
            candidate[name] = sorted(values) if name in ("labels", "tags") else values
    try:
        request = record_from_json("request", {"request_id": "", "user_id": 0, "candidates": [candidate]})
    except BadInputError as error:
        raise BadInputError(str(error).removeprefix("candidates[0].").removeprefix("candidates[0]: ")) from None
    candidate = {name: value for name, value in request["candidates"][0].items() if value is not None}
    for text in (candidate.get("text", ""), candidate.get("quoted_text", ""), *candidate.get("other_texts", ())):
        check_limit(limits, "text_bytes", len(text.encode()), "a text")
    if candidate.get("conversation_id") == candidate["tweet_id"]:
        del candidate["conversation_id"]
    return candidate | {name: post[name] for name in _OWN_FIELDS if post.get(name) is not None}


def candidate_of(post: Record) -> Record:
    return {name: value for name, value in post.items() if name not in _OWN_FIELDS}
