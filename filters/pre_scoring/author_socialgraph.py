"""Removes posts that show, reply to or mention someone who is blocked or muted, or who blocks the viewer."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import SHOWN_AUTHOR_FIELDS, is_written_by_viewer
from feedsieve.filters.facts.reasons import Reason
from feedsieve.schemas import Request, id_hash
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Ids, On

_RELATIONS = {
    "blocked_user_ids": ("blocked", "is blocked"),
    "muted_user_ids": ("muted", "is muted"),
    "blocked_by_user_ids": ("blocked_by", "blocks the viewer"),
}
_TIES: dict[On, str] = {
    "post": "its author, {},",
    "original": "the reposted author, {},",
    "quoted": "the quoted author, {},",
    "parent": "it replies to {}, who",
    "mention": "it mentions {}, who",
}
_REASONS = {
    name: [Reason.of(cause, f"{tie} {said}", on) for on, tie in _TIES.items()]
    for name, (cause, said) in _RELATIONS.items()
}


class AuthorSocialgraph(MaskFilter):
    needs_features = tuple(_RELATIONS)
    judges_shown = True

    def judge(self, context: Context, posts: Columns) -> Findings:
        if not (hidden := hidden_authors(context.request)):
            return
        judged = context.candidates.with_shown(posts.alive)
        shown = posts.ties(*SHOWN_AUTHOR_FIELDS, under=judged)
        # The viewer's own posts are spared, but what they show is not.
        judged &= ~is_written_by_viewer(context.request, posts)
        mentioned = posts.ties("mentioned_user_ids", under=judged)
        replied_to = context.candidates.authors_replied_to(posts, judged)
        is_other = shown.ids != id_hash(context.request.user_id)
        for feature, listed in hidden.items():
            *by_shown, by_reply, by_mention = _REASONS[feature]
            for field, rows, ids in shown.by_field(among(shown.ids, listed) & is_other):
                yield rows, by_shown[field], ids
            rows, ids = replied_to.among(listed)
            yield rows, by_reply, ids
            if len(mentioned.ids) and feature != "blocked_by_user_ids":
                rows, ids = mentioned.among(listed)
                yield rows, by_mention, ids


def hidden_authors(request: Request) -> dict[str, Ids]:
    """The viewer's lists of hidden accounts that are not empty, by their feature's name."""
    return {name: listed for name in _RELATIONS if len(listed := getattr(request.user_features, name))}
