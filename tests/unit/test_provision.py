"""What `feedsieve provision` prints follows the settings. tests/security/test_provisioned.py runs it."""

import subprocess

import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.config import load_settings
from feedsieve.streams.kafka.topics import create_missing_topics
from tests.support import json_lines


def provision(*arguments, **variables):
    environ = {f"FEEDSIEVE_{name}": value for name, value in variables.items()}
    return CliRunner().invoke(main, ["provision", *arguments], env=environ)


def printed(kind, *arguments, **variables):
    result = provision("--worker", "User:w", "--json", *arguments, **variables)
    return [one for one in json_lines(result.stdout) if one["type"] == kind]


async def test_the_topics_are_those_that_a_worker_would_create(kafka):
    variables = {"RELATIONS_ENABLED": "true", "WORKER_HOPS": "memory", "KAFKA_TOPICS_FEEDS": "ours"}
    await create_missing_topics(kafka, load_settings(environ={f"FEEDSIEVE_{k}": v for k, v in variables.items()}))
    topics = printed("topic", **variables)
    assert {one["name"] for one in topics} == kafka.topics.keys() >= {"ours", "feedsieve.relations"}
    for one in topics:
        assert one["config"].items() <= kafka.topics[one["name"]].config.items()
        assert (one["partitions"], one["replication_factor"]) == (6, None)
    assert not [one for one in printed("acl", **variables) if one["name"] == "feedsieve.visibility"]


def test_three_replicas_bring_a_minimum_of_two():
    topics = printed("topic", KAFKA_REPLICATION_FACTOR="3")
    assert {(one["replication_factor"], one["config"]["min.insync.replicas"]) for one in topics} == {(3, "2")}


def test_an_outside_scorer_gets_its_two_topics_and_its_group_from_the_worker():
    acls = printed("acl", "--scorer", "User:s", SCORER="external", KAFKA_TOPICS_SCORED="ours")
    assert [(one["operation"], one["resource"], one["name"]) for one in acls if one["principal"] == "User:s"] == [
        ("Read", "topic", "feedsieve.scoring"),
        ("Write", "topic", "ours"),
        ("Read", "group", "feedsieve.scorer"),
    ]
    assert [one["principal"] for one in acls if one["name"] == "feedsieve.scorer"] == ["User:s"]


def names_of(acls, principal, operation):
    return {one["name"] for one in acls if (one["principal"], one["operation"]) == (principal, operation)}


def test_an_outside_scorer_may_read_the_posts_that_requests_only_name():
    acls = printed("acl", "--scorer", "User:s", SCORER="external", POSTS_ENABLED="true")
    assert names_of(acls, "User:s", "Read") == {"feedsieve.scoring", "feedsieve.posts", "feedsieve.scorer"}


def test_a_worker_may_check_the_topics_that_protect_viewers_and_join_the_stand_ins_group():
    acls = printed("acl", SCORER="external", SCORING_OUTSIDE_TIMEOUT_SECONDS="1", POSTS_ENABLED="true")
    assert names_of(acls, "User:w", "DescribeConfigs") == {"feedsieve.labels", "feedsieve.posts"}
    groups = names_of([one for one in acls if one["resource"] == "group"], "User:w", "Read")
    assert groups >= {"feedsieve.stand-in", "feedsieve.posts"}


def test_schemas_are_printed_only_for_a_registry():
    assert printed("schema") == []
    schemas = printed("schema", SCHEMAS_REGISTRY_URL="http://127.0.0.1:1", KAFKA_TOPICS_FEEDS="ours")
    assert ["cursor" in one["schema"] for one in schemas if one["subject"] == "ours-value"][:2] == [False, True]


def test_a_principal_reaches_the_tool_as_it_was_typed():
    principal = 'User:CN=O\'Neil $HOME,O=A "B"'
    tools = "kafka() { printf '%s\\n' \"$@\"; }\n"
    calls = provision("--worker", principal).stdout.partition("# ACLs")[2]
    told = subprocess.run(["sh", "-c", tools + calls], capture_output=True, text=True, check=True).stdout
    assert f"--allow-principal={principal}" in told.splitlines()


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ([], "name the workers' user with --worker"),
        (["--worker", "feedsieve"], "expected one such as User:feedsieve"),
        (["--worker", "User:w", "--producer", "User:p", "lables"], "unknown topic 'lables'; did you mean 'labels'"),
        (["--worker", "User:w", "--producer", "User:p", "scored"], "unknown topic 'scored'"),
        (["--worker", "User:w", "--scorer", "User:s"], "no outside scorer"),
    ],
)
def test_a_wrong_call_prints_no_script(arguments, error):
    result = provision(*arguments)
    assert (result.exit_code, result.stdout, error in result.stderr) == (2, "", True)
