"""The records on the topics, and how they are read and written."""

from feedsieve.schemas.catalog import schema_json
from feedsieve.schemas.columns.batch import Batch
from feedsieve.schemas.model.documents import CandidateDict, FeaturesDict, RequestDict, RuleDict
from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.ids import Id, id_hash
from feedsieve.schemas.model.records import Checked, Feed, FeedPost, Post
from feedsieve.schemas.model.request import Features, Request

__all__ = [
    "BadInputError",
    "Batch",
    "CandidateDict",
    "Checked",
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
