import java.io.File;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.generic.GenericRecordBuilder;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteBufferDeserializer;
import org.apache.kafka.common.serialization.ByteBufferSerializer;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** Sends a request and prints its feed. Arguments: request.avsc, feed.avsc. */
public class RoundTrip {
    static final String SERVERS = System.getenv("FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS");
    static final String PREFIX = System.getenv().getOrDefault("FEEDSIEVE_KAFKA_TOPIC_PREFIX", "feedsieve.");
    static final String REQUEST_ID = "from-java";

    public static void main(String[] args) throws Exception {
        send(request(new Schema.Parser().parse(new File(args[0]))));
        System.out.println(awaitFeed(new Schema.Parser().parse(new File(args[1]))));
    }

    static GenericRecord request(Schema schema) {
        Schema features = schema.getField("user_features").schema().getTypes().get(1);
        Schema candidate = schema.getField("candidates").schema().getElementType();
        return new GenericRecordBuilder(schema)
                .set("request_id", REQUEST_ID)
                .set("user_id", 7L)
                .set("user_features", new GenericRecordBuilder(features)
                        .set("muted_keywords", List.of("caf\u00e9"))
                        .set("blocked_user_ids", List.of(66L))
                        .build())
                .set("candidates", List.of(
                        post(candidate, 1, 20, "Sunrise from the ferry", 0.25),
                        post(candidate, 2, 21, "Meet me at the caf\u00e9", 0.5),
                        post(candidate, 3, 66, "A blocked author's words", 0.5),
                        post(candidate, Long.MAX_VALUE, 22, "A new release", 0.75)))
                .build();
    }

    static GenericRecord post(Schema schema, long tweetId, long authorId, String text, double score) {
        return new GenericRecordBuilder(schema)
                .set("tweet_id", tweetId)
                .set("author_id", authorId)
                .set("text", text)
                .set("score", score)
                .set("created_at_ms", System.currentTimeMillis())
                .set("payload", ByteBuffer.wrap(new byte[] {'#', (byte) authorId}))
                .build();
    }

    static void send(GenericRecord request) throws Exception {
        var encoder = new BinaryMessageEncoder<GenericRecord>(GenericData.get(), request.getSchema());
        Map<String, Object> options = Map.of("bootstrap.servers", SERVERS);
        try (var producer = new KafkaProducer<>(options, new StringSerializer(), new ByteBufferSerializer())) {
            producer.send(new ProducerRecord<>(PREFIX + "candidates", REQUEST_ID, encoder.encode(request))).get();
        }
    }

    static GenericRecord awaitFeed(Schema schema) throws Exception {
        var decoder = new BinaryMessageDecoder<GenericRecord>(GenericData.get(), schema);
        Map<String, Object> options =
                Map.of("bootstrap.servers", SERVERS, "group.id", PREFIX + "java", "auto.offset.reset", "earliest");
        try (var consumer = new KafkaConsumer<>(options, new StringDeserializer(), new ByteBufferDeserializer())) {
            consumer.subscribe(List.of(PREFIX + "feeds"));
            while (true) {
                for (var message : consumer.poll(Duration.ofSeconds(1))) {
                    if (REQUEST_ID.equals(message.key())) {
                        return decoder.decode(message.value());
                    }
                }
            }
        }
    }
}
