package feedsieve.bench.stages;

/** Turns one topic's message into the next one's. Stages reuse their buffers, so each belongs to one thread. */
public interface Stage {
    byte[] apply(byte[] message, long timestampMs);
}
