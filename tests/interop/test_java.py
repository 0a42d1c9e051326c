"""Java's Avro library and Kafka client on either side of a worker."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from feedsieve.schemas import schema_json
from tests.interop.maven import built


@pytest.fixture(scope="module")
def jars():
    return str(built("java-client", "dependency:copy-dependencies") / "dependency/*")


def test_a_request_written_by_java_gives_a_feed_that_java_reads(jars, variables, worker, tmp_path):
    for kind in ("request", "feed"):
        (tmp_path / f"{kind}.avsc").write_text(schema_json(kind))
    program = Path(__file__).with_name("RoundTrip.java")

    result = subprocess.run(
        ["java", "-XX:TieredStopAtLevel=1", "-cp", jars, program, "request.avsc", "feed.avsc"],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )

    assert result.returncode == 0, result.stderr
    feed = json.loads(result.stdout)
    assert (feed["request_id"], feed["attempt"], feed["user_id"], feed["degraded"]) == ("from-java", 1, 7, [])
    assert feed["posts"] == [
        {"tweet_id": 2**63 - 1, "author_id": 22, "score": 0.75, "payload": "#\x16", "warning": None},
        {"tweet_id": 1, "author_id": 20, "score": 0.25, "payload": "#\x14", "warning": None},
    ]
    removed = {step["filter"]: step["removed"] for step in feed["funnel"] if step["removed"]}
    assert removed == {"muted_keyword": 1, "author_socialgraph": 1}
