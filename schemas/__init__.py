"""The records on the topics, and how they are read and written."""

from feedsieve.schemas.batch import Batch
from feedsieve.schemas.catalog import schema_json
from feedsieve.schemas.documents import CandidateDict, FeaturesDict, RequestDict, RuleDict
from feedsieve.schemas.errors import BadInputError
from feedsieve.schemas.ids import Id, id_hash
from feedsieve.schemas.records import Feed, FeedPost, Post
from feedsieve.schemas.request import Features, Request

__all__ = [
    "BadInputError",
    "Batch",
    "CandidateDict",
    "Features",
    "FeaturesDict",
    "Feed",
    "FeedPost",
    "Id",
    "Post",
    "Request",
    "RequestDict",
    "RuleDict",
    "id_hash",
    "schema_json",
]
