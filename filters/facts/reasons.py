"""Why a step names a post.

A reason is for people, and may quote the viewer. Its cause is a stable code for programs, by default the step's name.
"""

from typing import Self

from feedsieve.schemas.model.records import On

# What starts the cause of an operator's rule, and the reason of a warning in shadow.
RULE, WOULD_WARN = "rule:", "a warning: "
# The cause of any rule of a viewer's, whose name is their own words.
VIEWER_RULE = "viewer_rule"
# For one post's warnings. A rule or a quoted post can give its warning to every post, which must all fit one message.
MOST_WARNINGS, MOST_WARNING_CHARS = 32, 2000


class Reason(str):
    """A reason that says more than a plain string does."""

    cause: str | None = None
    on: On = "post"
    is_shadow = False  # the posts are only noted, and each such finding notes all that it names

    @classmethod
    def of(cls, cause: str | None, text: str, on: On = "post", is_shadow: bool = False) -> Self:
        reason = cls(text)
        reason.cause, reason.on, reason.is_shadow = cause, on, is_shadow
        return reason


class Withheld(Reason):
    """The reason for a post that goes only for want of data. A scroll does not end while there is such a post."""


class WarnsOf(Reason):
    """In place of a reason: the posts stay, with this as their warning."""


def prefixed(prefix: str, reason: str) -> str:
    """The same kind of reason, with the same cause."""
    return reason.of(reason.cause, prefix + reason) if isinstance(reason, Reason) else prefix + reason
