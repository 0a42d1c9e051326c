"""Each post once, so that a request need only name its candidates."""

from feedsieve.filters.engine.queries import StoredPosts
from feedsieve.streams.tables.common.declaration import Mirror, Route, Table, TableTopic
from feedsieve.streams.tables.common.placement import of_target
from feedsieve.streams.tables.common.reading import Holding
from feedsieve.streams.tables.posts.memory import PostsInMemory
from feedsieve.streams.tables.posts.store import PostTable
from feedsieve.streams.tables.posts.writer import PostWriter, post_key

TABLE = Table(
    in_redis=PostTable,
    in_memory=PostsInMemory,
    # A copy needs no log: a worker that finds another one empties its cache.
    keys={"post": of_target, "post-edits": lambda cluster, stored: {}},
    topic=TableTopic(
        name="posts",
        kind="post",
        key_of_record=lambda post: post_key(post["tweet_id"]),
        key_of_id=post_key,
        routes=(
            Route("POST", "writePosts", "Add or replace posts"),
            Route("DELETE", "deletePost", "Delete a post, which also hides the posts that show it"),
        ),
        is_on=lambda settings: settings.posts.enabled,
        hours=lambda settings: 24 * settings.posts.days,
        mirror=Mirror(writer=PostWriter, family="targets", query=StoredPosts),
    ),
    holdings=(Holding("post", "post", "The post as it is stored, or its deletion.", PostTable.held),),
    adds_to="labels",
)
