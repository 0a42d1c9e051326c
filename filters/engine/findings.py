"""How a built-in step names posts, and why.

A finding is the posts, as a mask or as indexes; a reason; and perhaps evidence, which has an integer for each item of
that mask or those indexes. In a reason, {} stands for a post's evidence, and {hours} for that many milliseconds.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from feedsieve.schemas.model.records import Ids, Mask
from feedsieve.schemas.wire.json_records import mend_surrogates

Finding = tuple[Mask | Ids, str] | tuple[Mask | Ids, str, Ids | None]
# A filter whose work can be long yields None between its parts, to let other requests have a turn.
Findings = Iterable[Finding | None]
# The posts that a finding was the first to name, its reason, and their evidence.
Group = tuple[Ids, str, Ids | None]

_MAX_REASON_CHARS = 500


def rows_by_reason(reasons: Iterable[tuple[int, str | None]]) -> Iterator[tuple[Ids, str]]:
    """Makes findings of rows that each have a reason of their own, or None."""
    rows: dict[str, list[int]] = {}
    for row, reason in reasons:
        if reason is not None:
            rows.setdefault(reason, []).append(row)
    return ((np.array(own), reason) for reason, own in rows.items())


def as_recorded(reason: str) -> str:
    return mend_surrogates(reason[:_MAX_REASON_CHARS])


def spell_reason(reason: str, evidence: int | None, string_ids: Mapping[int, str]) -> str:
    """`string_ids` is by hash."""
    if evidence is None:
        return reason
    return reason.replace("{hours}", f"{evidence / 3_600_000:,.1f} h").replace(
        "{}", str(string_ids.get(evidence, evidence))
    )
