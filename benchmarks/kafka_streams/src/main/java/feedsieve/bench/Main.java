package feedsieve.bench;

import feedsieve.bench.stages.AllInOne;
import feedsieve.bench.stages.Conversation;
import feedsieve.bench.stages.PreScoring;
import feedsieve.bench.stages.Scorer;
import feedsieve.bench.stages.Visibility;
import feedsieve.bench.tables.LabelTable;
import feedsieve.bench.tables.SeenTable;
import feedsieve.bench.tables.ServedTable;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.apache.kafka.common.utils.Utils;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KafkaStreams.State;
import org.apache.kafka.streams.Topology;
import redis.clients.jedis.Jedis;

/** Runs feedsieve's main line, with its default settings, on Kafka Streams. */
public final class Main {
    public static void main(String[] args) throws IOException {
        if (args.length != 5) {
            System.err.println("arguments: BOOTSTRAP REDIS_URL TOPIC_PREFIX REDIS_KEY_PREFIX topics|memory");
            System.exit(2);
        }
        // There is one stream thread, so the stages share a connection and need no pool.
        Jedis redis = new Jedis(URI.create(args[1]));
        Topology topology = topology(args[2], redis, args[3] + "v1:", args[4].equals("memory"));
        Path stateDir = Files.createTempDirectory("kafka-streams-");
        KafkaStreams streams = new KafkaStreams(topology, KafkaSettings.of(args[0], args[2], stateDir));

        streams.setStateListener((state, previous) -> {
            if (state == State.RUNNING) {
                System.out.println("ready: running");
            } else if (state == State.ERROR) {
                // From another thread, as the shutdown hook waits for this one.
                new Thread(() -> System.exit(1)).start();
            }
        });
        Runtime.getRuntime().addShutdownHook(new Thread(() -> stop(streams, stateDir)));
        streams.start();
    }

    private static Topology topology(String prefix, Jedis redis, String keyPrefix, boolean inMemory) {
        SeenTable seen = new SeenTable(keyPrefix);
        ServedTable served = new ServedTable(redis, keyPrefix);
        LabelTable labels = new LabelTable(redis, keyPrefix);
        PreScoring preScoring = new PreScoring(redis, seen, served, labels);
        Visibility visibility = new Visibility(labels);
        Conversation conversation = new Conversation(served);
        Topology topology = new Topology();
        if (inMemory) {
            Hop.add(topology, prefix + "candidates", prefix + "feeds", new AllInOne(preScoring, visibility, conversation));
        } else {
            Hop.add(topology, prefix + "candidates", prefix + "scoring", preScoring);
            Hop.add(topology, prefix + "scoring", prefix + "scored", new Scorer());
            Hop.add(topology, prefix + "scored", prefix + "visible", visibility);
            Hop.add(topology, prefix + "visible", prefix + "feeds", conversation);
        }
        return topology;
    }

    private static void stop(KafkaStreams streams, Path stateDir) {
        streams.close(Duration.ofSeconds(10));
        try {
            Utils.delete(stateDir.toFile());
        } catch (IOException error) {
            System.err.println("cannot remove " + stateDir + ": " + error);
        }
    }
}
