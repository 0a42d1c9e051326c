"""A unit test of one's own filter, with no services."""

import json
from pathlib import Path

from feedsieve.config import load_settings
from feedsieve.sandbox import InMemoryPipeline


def test_posts_with_little_engagement_go():
    pipeline = InMemoryPipeline(load_settings("examples/filters.toml"))
    result = pipeline.run(json.loads(Path("examples/request.json").read_text()))
    assert result.feed["posts"] == []
    assert {"tweet_id": 1, "filter": "min_engagement", "reason": "it has only 0 engagements"} in result.removed
