"""Java's Avro library and Kafka client on either side of a worker."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from feedsieve.sandbox.downloads import KAFKA_VERSION, cache_folder
from feedsieve.schemas import schema_json

AVRO_VERSION = "1.12.2"
ARTIFACTS = [("org.apache.avro", "avro", AVRO_VERSION), ("org.apache.kafka", "kafka-clients", KAFKA_VERSION)]


@pytest.fixture(scope="module")
def jars():
    folder = cache_folder() / f"java-client-avro-{AVRO_VERSION}-kafka-{KAFKA_VERSION}"
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        entry = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            Path(scratch, "pom.xml").write_text(
                "<project><modelVersion>4.0.0</modelVersion><groupId>feedsieve</groupId><artifactId>client</artifactId>"
                f"<version>1</version><dependencies>{''.join(entry.format(*one) for one in ARTIFACTS)}</dependencies>"
                "</project>"
            )
            subprocess.run(["mvn", "-B", "-q", "dependency:copy-dependencies"], cwd=scratch, check=True)
            Path(scratch, "target", "dependency").rename(folder)
    return os.pathsep.join(map(str, folder.glob("*.jar")))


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
