"""Reads a group's commits from outside, with a consumer that never joins it.

The admin client's call for this crashes the process when the group's coordinator has moved (librdkafka's bug 5040).
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaException, TopicPartition

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Commit
from feedsieve.streams.kafka.librdkafka.subscription import as_commit
from feedsieve.streams.kafka.librdkafka.threads import PollingThread


class GroupCommits:
    def __init__(self, options: dict[str, Any], group: str) -> None:
        self._options = options | {"group.id": group, "enable.auto.commit": False}
        self._kafka: Any = None

    async def read(self, topic: str, partitions: Sequence[int], seconds: float) -> dict[int, Commit]:
        wanted = [TopicPartition(topic, partition) for partition in partitions]
        return await PollingThread("commits", partial(self._read, wanted, seconds)).ended

    def _read(self, wanted: list[Any], seconds: float) -> dict[int, Commit]:
        try:
            if self._kafka is None:  # here, since it may wait for a token
                self._kafka = confluent_kafka.Consumer(self._options)
            self._kafka.poll(0)  # or the errors of an outage would pile up
            found = self._kafka.committed(wanted, timeout=seconds)
        except KafkaException as error:
            raise UnavailableError(error.args[0].str()) from None
        if errors := [one.error for one in found if one.error]:
            raise UnavailableError(errors[0].str())
        return {one.partition: commit for one in found if (commit := as_commit(one))}
