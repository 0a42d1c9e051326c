package feedsieve.bench;

import feedsieve.bench.stages.Stage;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Record;

/**
 * Runs a stage between two topics. Values stay bytes until a stage has them: Streams deserializes ahead of
 * processing, so a Serde could not reuse its records.
 */
final class Hop extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
    private final Stage stage;

    private Hop(Stage stage) {
        this.stage = stage;
    }

    static void add(Topology topology, String from, String to, Stage stage) {
        String name = stage.getClass().getSimpleName();
        topology.addSource(name + "-in", from)
                .addProcessor(name, () -> new Hop(stage), name + "-in")
                .addSink(name + "-out", to, name);
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        context().forward(record.withValue(stage.apply(record.value(), record.timestamp())));
    }
}
