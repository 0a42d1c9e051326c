"""What the posts table said of a request's candidates."""

from typing import NamedTuple

from feedsieve.schemas.model.records import Ids, Mask


class FilledIn(NamedTuple):
    """The request's own candidates come first. After them are the lenders, and then the stored posts that any of those
    name. No feed gets either kind.
    """

    has_own_fields: Mask  # the request said more of it, or of a copy, than its id and its score
    states: Ids  # each one's RowState
    revisions: Ids  # of each one's row, or 0
    unreadable: Ids  # the ids of which it is not known whether they have a row
    problem: str = ""  # why the table may not have said all that there is
    has_lost_rows: bool = False
