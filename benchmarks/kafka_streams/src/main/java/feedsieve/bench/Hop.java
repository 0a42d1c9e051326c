package feedsieve.bench;

import feedsieve.bench.stages.Stage;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Record;

/**
 * Runs stages between two topics. Values stay bytes until a stage has them: Streams deserializes ahead of
 * processing, so a Serde could not reuse its records.
 */
final class Hop extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
    private final Stage[] stages;

    private Hop(Stage[] stages) {
        this.stages = stages;
    }

    static void add(Topology topology, String from, String to, Stage... stages) {
        String name = stages[0].getClass().getSimpleName();
        topology.addSource(name + "-in", from)
                .addProcessor(name, () -> new Hop(stages), name + "-in")
                .addSink(name + "-out", to, name);
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        byte[] message = record.value();
        for (Stage stage : stages) {
            message = stage.apply(message, record.timestamp());
        }
        context().forward(record.withValue(message));
    }
}
