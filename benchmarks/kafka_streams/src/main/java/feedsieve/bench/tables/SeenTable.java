package feedsieve.bench.tables;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongPredicate;

/** Reads a viewer's Bloom filters. streams/tables/seen/store.py describes the layout, and schemas/columns/idsets.py the hash. */
public final class SeenTable {
    private static final long KEEP_MS = Duration.ofDays(7).toMillis();
    private static final int HEADER_BYTES = 21;
    private static final int WRITTEN_AT = 13;

    private final String prefix;

    public SeenTable(String keyPrefix) {
        prefix = keyPrefix + "seen:";
    }

    public byte[] key(long userId) {
        return (prefix + userId).getBytes(UTF_8);
    }

    public static LongPredicate parse(byte[] stored, long nowMs) {
        List<Bloom> live = new ArrayList<>();
        if (stored != null) {
            ByteBuffer view = ByteBuffer.wrap(stored).order(ByteOrder.LITTLE_ENDIAN);
            for (int at = 0; at < stored.length; ) {
                long bits = 1L << stored[at];
                if (view.getLong(at + WRITTEN_AT) + KEEP_MS >= nowMs) {
                    live.add(new Bloom(stored, at + HEADER_BYTES, (int) (bits - 1)));
                }
                at += HEADER_BYTES + (int) (bits / 8);
            }
        }
        Bloom[] blooms = live.toArray(Bloom[]::new);
        return id -> {
            for (Bloom bloom : blooms) {
                if (bloom.contains(id)) {
                    return true;
                }
            }
            return false;
        };
    }

    private record Bloom(byte[] bytes, int start, int mask) {
        boolean contains(long id) {
            for (int round = 1; round <= 4; round++) {
                long hash = splitMix(id + round * 0x9E3779B97F4A7C15L);
                if ((bit((int) hash) & bit((int) (hash >>> 32))) == 0) {
                    return false;
                }
            }
            return true;
        }

        // Redis numbers a byte's bits from the highest.
        private int bit(int hash) {
            int index = hash & mask;
            return bytes[start + (index >>> 3)] >> (7 - (index & 7)) & 1;
        }

        private static long splitMix(long z) {
            z = (z ^ z >>> 30) * 0xBF58476D1CE4E5B9L;
            z = (z ^ z >>> 27) * 0x94D049BB133111EBL;
            return z ^ z >>> 31;
        }
    }
}
