"""The records on the topics, and how they are read and written."""

from feedsieve.schemas.batch import Batch
from feedsieve.schemas.catalog import schema_json
from feedsieve.schemas.errors import BadInputError
from feedsieve.schemas.records import Feed, FeedPost, Post
from feedsieve.schemas.request import Features, Request

__all__ = ["BadInputError", "Batch", "Features", "Feed", "FeedPost", "Post", "Request", "schema_json"]
