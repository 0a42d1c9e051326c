"""What an operator, or someone else's producer, does to a test's topics."""

import json

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic


class Operator:
    def __init__(self, variables):
        self.prefix = variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
        self._options = {"bootstrap.servers": variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"], "log_level": 0}
        self._admin = AdminClient(self._options)
        self._producer = self.producer()

    def producer(self, **options):
        return Producer(self._options | dotted(options))

    def in_transaction(self):
        producer = self.producer(transactional_id=f"{self.prefix}writer")
        producer.init_transactions(30)
        producer.begin_transaction()
        return producer

    def abort(self, topic, count):
        """Writes so many records to the first partition in a transaction, and aborts it."""
        producer = self.in_transaction()
        for _ in range(count):
            self.send(topic, "key", b"aborted", producer, partition=0)
        producer.abort_transaction(30)

    def send(self, topic, key, value, producer=None, **options):
        producer = self._producer if producer is None else producer
        failures = []
        value = json.dumps(value) if isinstance(value, dict) else value
        producer.produce(
            self.prefix + topic, value, key, on_delivery=lambda error, _: failures.append(error), **options
        )
        producer.flush(30)
        assert failures == [None]

    def create(self, topic, partitions=1, replicas=1, **config):
        done(self._admin.create_topics([NewTopic(self.prefix + topic, partitions, replicas, config=dotted(config))]))

    def alter(self, topic, **config):
        """Its other settings stay."""
        entries = [ConfigEntry(*one, incremental_operation=AlterConfigOpType.SET) for one in dotted(config).items()]
        resource = ConfigResource("topic", self.prefix + topic, incremental_configs=entries)
        done(self._admin.incremental_alter_configs([resource]))

    def delete(self, topic):
        done(self._admin.delete_topics([self.prefix + topic]))

    def expire(self, topic, below):
        """As retention would, on the first partition."""
        done(self._admin.delete_records([TopicPartition(self.prefix + topic, 0, below)]))

    def partitions(self, topic=""):
        """Of the topics whose short names start so."""
        topics = self._admin.list_topics(timeout=30).topics
        return [
            one for name in topics if name.startswith(self.prefix + topic) for one in topics[name].partitions.values()
        ]

    def leaders(self, topic):
        return [one.leader for one in self.partitions(topic)]

    def is_in_sync(self):
        topics = self._admin.list_topics(timeout=30).topics.values()
        return all(len(one.isrs) == len(one.replicas) for topic in topics for one in topic.partitions.values())

    def group(self, stage):
        (found,) = done(self._admin.describe_consumer_groups([self.prefix + stage]))
        return found

    def shares(self, stage):
        """How many partitions each member of its group has."""
        return [len(one.assignment.topic_partitions) for one in self.group(stage).members if one.assignment]

    def config(self, topic):
        if self.prefix + topic not in self._admin.list_topics(timeout=30).topics:
            return {}
        (entries,) = done(self._admin.describe_configs([ConfigResource("topic", self.prefix + topic)]))
        return {name: entry.value for name, entry in entries.items()}


def dotted(options):
    return {name.replace("_", "."): str(value) for name, value in options.items()}


def done(futures):
    return [future.result(30) for future in futures.values()]
