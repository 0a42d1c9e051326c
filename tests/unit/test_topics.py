from unittest import mock

from feedsieve.streams.kafka.topics import create_missing_topics, full_name, topics_in_use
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
