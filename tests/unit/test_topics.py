from unittest import mock

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.streams.agents.mirrors.upgrade import upgrade_table
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topic_checks import check_topics
from feedsieve.streams.kafka.topics import TOPICS, create_missing_topics, full_name, short_name, topics_in_use
from tests.support import settings_with


async def test_a_topic_that_was_still_being_deleted_is_asked_for_again_with_one_that_went_meanwhile(clock):
    settings = settings_with()
    labels, scoring = full_name(settings, "labels"), full_name(settings, "scoring")
    existing = {full_name(settings, name) for name in topics_in_use(settings)} - {labels}

    def create(specs):
        if kafka.create.call_count == 1:
            existing.remove(scoring)  # and labels "exists already"
        else:
            existing.update(spec.name for spec in specs)

    kafka = mock.AsyncMock()
    kafka.broker_defaults.return_value = {}
    kafka.partitions.side_effect = lambda names: {name: [0] for name in existing.intersection(names)}
    kafka.create.side_effect = create
    assert await create_missing_topics(kafka, settings) == {name: [0] for name in topics_in_use(settings)}
    assert [[spec.name for spec in call.args[0]] for call in kafka.create.mock_calls] == [[labels], [scoring, labels]]


@pytest.mark.parametrize("topic", TOPICS)
def test_a_variable_renames_any_topic_and_both_names_lead_back_to_it(topic):
    settings = load_settings(environ={f"FEEDSIEVE_KAFKA_TOPICS_{topic.replace('-', '_').upper()}": "Ours"})
    assert [one for one in TOPICS if full_name(settings, one) != f"feedsieve.{one}"] == [topic]
    assert [short_name(settings, one) for one in ("Ours", f"feedsieve.{topic}", topic)] == [topic, topic, None]


@pytest.mark.parametrize(
    ("topics", "error"),
    [
        ({"dead_letters": "a"}, "kafka.topics: unknown topic 'dead_letters'; did you mean 'dead-letters'"),
        *(({"feeds": name}, "kafka.topics.feeds: expected a topic's name") for name in ("a b", "é", "..", "a" * 250)),
        ({"feeds": 5}, "kafka.topics.feeds: Input should be a valid string"),
        ({"feeds": "__consumer_offsets"}, "kafka.topics.feeds: .* Kafka's own topics"),
        ({"feeds": "a", "labels": "a"}, "feeds and labels have the same name; each"),
        ({"feeds": "a.b", "labels": "a_b"}, "feeds and labels have the same name, since"),
        ({"feeds": "feedsieve.relations"}, "feeds and relations have the same name"),
    ],
)
async def test_a_wrong_name_is_refused_before_any_topic_is_made(kafka, topics, error):
    with pytest.raises(SettingsError, match=error):
        async with open_session(settings_with(kafka={"topics": topics}), kafka=kafka):
            pass
    assert not kafka.topics


async def test_a_topic_that_is_left_under_its_default_name_is_warned_of(kafka, caplog):
    renamed = settings_with(kafka={"topics": {"labels": "safety"}})
    await create_missing_topics(kafka, renamed)
    await check_topics(kafka, renamed)
    assert "WARNING" not in caplog.text
    await create_missing_topics(kafka, settings_with())
    await check_topics(kafka, renamed)
    assert "feedsieve.labels exists, but kafka.topics puts safety in its place" in caplog.text


async def test_a_table_of_the_first_release_is_not_taken_for_that_of_a_renamed_topic(kafka):
    redis = mock.AsyncMock(is_cluster=False)
    await upgrade_table("labels", kafka, redis, settings_with(kafka={"topics": {"labels": "safety"}}))
    redis.one.assert_not_called()


DAY, WEEK = 86_400_000, 7 * 86_400_000


async def check_posts_with(kafka, config, days=7):
    await create_missing_topics(kafka, settings_with(posts={"enabled": True}))
    kafka.alter("feedsieve.posts", **config)
    await check_topics(kafka, settings_with(posts={"enabled": True, "days": days}))


@pytest.mark.parametrize(
    ("config", "days", "remedy"),
    [
        ({"retention_ms": WEEK - 1}, 7, f"retention.ms={WEEK}"),
        ({"cleanup_policy": "delete", "retention_ms": 0, "delete_retention_ms": 0}, 7, f"retention.ms={WEEK}"),
        ({"retention_bytes": 10**9}, 7, "retention.bytes=-1"),
        ({"delete_retention_ms": DAY}, 7, f"delete.retention.ms={WEEK}"),
        ({"cleanup_policy": "compact", "delete_retention_ms": DAY}, 7, f"delete.retention.ms={WEEK}"),
        ({}, 14, f"retention.ms={2 * WEEK}, delete.retention.ms={2 * WEEK}"),
    ],
)
async def test_a_posts_topic_that_forgets_a_post_or_its_deletion_early_is_refused(kafka, config, days, remedy):
    with pytest.raises(SettingsError, match=rf"^feedsieve\.posts has .* protect viewers; set {remedy}$"):
        await check_posts_with(kafka, config, days)


@pytest.mark.parametrize(
    ("config", "is_warned_of"),
    [
        ({}, False),
        ({"retention_ms": -1, "retention_bytes": -1}, False),
        ({"cleanup_policy": "delete", "delete_retention_ms": DAY}, False),
        ({"cleanup_policy": "compact", "retention_ms": DAY, "retention_bytes": 1}, True),
    ],
)
async def test_a_limit_that_the_topics_policy_does_not_apply_is_no_fault(kafka, caplog, config, is_warned_of):
    await check_posts_with(kafka, config)
    assert ("set cleanup.policy=compact,delete" in caplog.text) == ("WARNING" in caplog.text) == is_warned_of


async def test_each_refused_topic_is_named_with_its_own_remedy(kafka):
    await create_missing_topics(kafka, settings_with())
    kafka.alter("feedsieve.labels", cleanup_policy="delete")
    with pytest.raises(SettingsError, match=r"labels has cleanup.policy=delete, .*=compact\. .*posts has retention"):
        await check_posts_with(kafka, {"retention_ms": DAY})
