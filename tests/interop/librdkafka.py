"""feedsieve's topics as confluent-kafka sees them."""

import contextlib

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from tests.interop.support import wait_for


class Topics:
    """Each has one partition."""

    def __init__(self, variables):
        self.prefix = variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
        self._servers = {"bootstrap.servers": variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"]}

    def write(self, topic, key, value):
        producer = Producer(self._servers)
        producer.produce(self.prefix + topic, value, key)
        assert producer.flush(30) == 0

    def read(self, topic, key):
        """Waits for the first value with this key."""
        with self._consumer("tests") as consumer:
            consumer.assign([TopicPartition(self.prefix + topic, 0, OFFSET_BEGINNING)])

            def matching():
                return [one.value() for one in consumer.consume(100, 0.05) if one.key() == key.encode()]

            return wait_for(matching)[0]

    def count(self, topic):
        with self._consumer("tests") as consumer:
            return consumer.get_watermark_offsets(TopicPartition(self.prefix + topic, 0), 30)[1]

    def committed(self, group, topic):
        with self._consumer(group) as consumer:
            return max(consumer.committed([TopicPartition(self.prefix + topic, 0)], 30)[0].offset, 0)

    def limit_message_size(self, topic, size):
        admin, resource = AdminClient(self._servers), ConfigResource("topic", self.prefix + topic)
        entry = ConfigEntry("max.message.bytes", str(size), incremental_operation=AlterConfigOpType.SET)
        resource.add_incremental_config(entry)
        admin.incremental_alter_configs([resource])[resource].result(30)
        wait_for(lambda: admin.describe_configs([resource])[resource].result(30)[entry.name].value == entry.value)

    def _consumer(self, group):
        options = {"group.id": self.prefix + group, "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        return contextlib.closing(Consumer(self._servers | options))
