package feedsieve.bench;

import static org.apache.kafka.streams.StreamsConfig.consumerPrefix;
import static org.apache.kafka.streams.StreamsConfig.producerPrefix;

import java.nio.file.Path;
import java.util.Properties;
import org.apache.kafka.clients.consumer.ConsumerConfig;
import org.apache.kafka.clients.producer.ProducerConfig;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.StreamsConfig;

/** The same guarantees as feedsieve gives, with buffers sized for messages of hundreds of kilobytes. */
final class KafkaSettings {
    private static final int MIB = 1 << 20;

    static Properties of(String bootstrap, String topicPrefix, Path stateDir) {
        Properties settings = new Properties();
        settings.put(StreamsConfig.APPLICATION_ID_CONFIG, topicPrefix + "kafka-streams");
        settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, bootstrap);
        settings.put(StreamsConfig.STATE_DIR_CONFIG, stateDir.toString());
        settings.put(StreamsConfig.NUM_STREAM_THREADS_CONFIG, 1);
        settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.AT_LEAST_ONCE);
        settings.put(StreamsConfig.DEFAULT_KEY_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
        settings.put(StreamsConfig.DEFAULT_VALUE_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
        settings.put(StreamsConfig.ENABLE_METRICS_PUSH_CONFIG, false);
        // Java copies a heap buffer's whole remainder for each partial write, so small socket buffers cost CPU.
        settings.put(StreamsConfig.SEND_BUFFER_CONFIG, -1);
        settings.put(StreamsConfig.RECEIVE_BUFFER_CONFIG, -1);

        settings.put(consumerPrefix(ConsumerConfig.AUTO_OFFSET_RESET_CONFIG), "earliest");
        settings.put(consumerPrefix(ConsumerConfig.MAX_PARTITION_FETCH_BYTES_CONFIG), 4 * MIB);
        settings.put(consumerPrefix(ConsumerConfig.FETCH_MAX_BYTES_CONFIG), 16 * MIB);
        // Streams stays in its group when it stops, and a restart waits this long for its partitions.
        settings.put(consumerPrefix(ConsumerConfig.SESSION_TIMEOUT_MS_CONFIG), 8000);

        settings.put(producerPrefix(ProducerConfig.ACKS_CONFIG), "all");
        settings.put(producerPrefix(ProducerConfig.COMPRESSION_TYPE_CONFIG), "none");
        settings.put(producerPrefix(ProducerConfig.MAX_REQUEST_SIZE_CONFIG), 16 * MIB);
        // Only buffers of the batch size are pooled, so a batch must hold a usual message.
        settings.put(producerPrefix(ProducerConfig.BATCH_SIZE_CONFIG), MIB);
        settings.put(producerPrefix(ProducerConfig.BUFFER_MEMORY_CONFIG), 96L * MIB);
        settings.put(producerPrefix(ProducerConfig.LINGER_MS_CONFIG), 100);
        return settings;
    }
}
