"""What a stream says later of posts and authors: that they were deleted, withheld, suspended or edited."""

from collections.abc import Iterable

from feedsieve.schemas.model.records import Record

_POST_FIELDS = ("tweet_id", "retweeted_tweet_id", "quoted_tweet_id")
_AUTHOR_FIELDS = ("author_id", "retweeted_user_id", "quoted_user_id")


class Notices:
    """Labels and versions, by the text of an id."""

    def __init__(self) -> None:
        self.on_posts: dict[str, list[str]] = {}
        self.on_authors: dict[str, list[str]] = {}
        self.labelled: dict[tuple[str, str], list[str]] = {}  # from files of labels, by target and id
        self._versions: dict[str, list[str]] = {}

    def note_versions(self, ids: Iterable[object]) -> None:
        """Takes the ids of one post's versions, oldest first. The longest such list is the latest."""
        versions = list(dict.fromkeys(map(str, ids)))
        for one in versions:
            if len(versions) > len(self.versions_of(one)):
                self._versions[one] = versions

    def versions_of(self, post_id: object) -> list[str]:
        return self._versions.get(str(post_id)) or [str(post_id)]

    def is_outdated(self, post_id: object) -> bool:
        return self.versions_of(post_id)[-1] != str(post_id)

    def is_deleted(self, post_id: object) -> bool:
        return any("deleted" in self.on_posts.get(one, ()) for one in self.versions_of(post_id))

    def apply_to(self, post: Record) -> None:
        """A notice on any version of a post holds for all its versions."""
        posts = [one for field in _POST_FIELDS if field in post for one in self.versions_of(post[field])]
        authors = [str(post[field]) for field in _AUTHOR_FIELDS if field in post]
        labels = {
            label
            for target, known, ids in (("post", self.on_posts, posts), ("author", self.on_authors, authors))
            for one in ids
            for label in (*known.get(one, ()), *self.labelled.get((target, one), ()))
        }
        if labels:
            post["labels"] = sorted(labels.union(post.get("labels", ())))
