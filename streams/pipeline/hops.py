"""How a request gets from one stage to the next: as a message, or as it is when that stage runs in the same go."""

from typing import Literal, NamedTuple

from feedsieve.filters.engine.context import Context
from feedsieve.schemas import BadInputError
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Scores
from feedsieve.streams.pipeline.progress import changed_fields

HopKind = Literal["request", "scored", "visible"]


class Handover(NamedTuple):
    """What a stage passes on. The next stage must make the same feed of it as of its message."""

    codec: Codec
    kind: HopKind
    context: Context
    posts: Columns
    scores: Scores | None = None

    def as_message(self) -> bytes:
        codec, kind, context, posts, scores = self
        warnings = list(map(context.warnings.get, posts.rows.tolist())) if kind == "visible" else []
        context.carried.more_warnings = [(place, own[1:]) for place, own in enumerate(warnings) if own and own[1:]]
        fields = changed_fields(context, posts, is_for_vf=kind != "visible")
        request = context.scanned.splice(codec.header("request", context.scanned.version), posts, fields)
        if kind == "request":
            return request
        if kind == "scored":
            return codec.encode(kind, {"request": request, "scores": scores})
        firsts = [own and own[0] for own in warnings]
        return codec.encode(kind, {"request": request, "scores": posts.score, "warnings": firsts})


def add_lists(context: Context, scores: Scores | None, warnings: list[str | None] | None) -> None:
    """Adds the lists that a message has beside its request, which another program may have written."""
    posts = context.candidates.posts
    if scores is not None:
        if len(scores) != len(posts):
            raise BadInputError(f"scores: the scorer gave {len(scores)} for {len(posts)} candidates")
        posts.set_scores(scores)
    if warnings is not None:
        if len(warnings) != len(posts):
            raise BadInputError(f"warnings: expected {len(posts)}, one for each candidate")
        more = dict(context.carried.more_warnings)
        context.warnings = {row: [one, *more.get(row, ())] for row, one in enumerate(warnings) if one is not None}
