"""Finds the ids of a post's versions, which each of X's formats keeps in a place of its own."""

from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.notices import Notices
from feedsieve.schemas import BadInputError

# The way to the list, whose ids run from the first version to the last that was known then.
_PLACES = (
    ("edit_history_tweet_ids",),  # v2
    ("edit_history", "edit_tweet_ids"),  # v1.1, enterprise
    ("ext_edit_control", "initial", "edit_tweet_ids"),  # v1.1, standard
    ("ext_edit_control", "edit", "edit_control_initial", "edit_tweet_ids"),
    ("edit_info", "initial", "editTweetIds"),  # an archive
    ("edit_info", "edit", "editControlInitial", "editTweetIds"),
)
# X allows five edits. Each id of a longer list would be looked up for each post that names one of them.
_MAX_VERSIONS = 100


def note_history(holder: Json, name: str, notices: Notices) -> None:
    ids = items(holder, name)
    if len(ids) > _MAX_VERSIONS or not all(type(one) in (str, int) for one in ids):
        raise BadInputError(f"{name}: expected up to {_MAX_VERSIONS} ids")
    notices.note_versions(ids)


def note_edits(post: Json, notices: Notices) -> None:
    """Notes the post's own history, and those of the posts inside it."""
    for *way, name in _PLACES:
        holder = post
        for step in way:
            holder = holder.get(step) or {}
        note_history(holder, name, notices)
    for inner in (post.get("retweeted_status"), post.get("quoted_status"), *items(post, "referenced_tweets")):
        if inner:
            note_edits(inner, notices)
