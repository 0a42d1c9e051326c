package feedsieve.bench.tables;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import it.unimi.dsi.fastutil.longs.Long2ObjectMap;
import it.unimi.dsi.fastutil.longs.Long2ObjectMaps;
import it.unimi.dsi.fastutil.longs.Long2ObjectOpenHashMap;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.Pipeline;

/** Reads the labels of posts and authors in one MGET. streams/tables/labels/store.py describes the layout. */
public final class LabelTable {
    /** Live labels, sorted by name. There are none while the table is not marked as ready. */
    public record Rows(boolean isReady, Long2ObjectMap<List<String>> posts, Long2ObjectMap<List<String>> authors) {
        public List<String> onPost(long id) {
            return posts.getOrDefault(id, List.of());
        }

        public List<String> onAuthor(long id) {
            return authors.getOrDefault(id, List.of());
        }
    }

    private static final ObjectMapper JSON = new ObjectMapper();

    private final Jedis redis;
    private final byte[] readyKey;
    private final String postPrefix;
    private final String authorPrefix;

    public LabelTable(Jedis redis, String keyPrefix) {
        this.redis = redis;
        readyKey = (keyPrefix + "offsets:labels").getBytes(UTF_8);
        postPrefix = keyPrefix + "labels:post:";
        authorPrefix = keyPrefix + "labels:author:";
    }

    public Rows read(long[] tweetIds, long[] authorIds) {
        return tweetIds.length == 0 ? noRows(true) : rowsOf(tweetIds, authorIds, redis.mget(keys(tweetIds, authorIds)));
    }

    /** As read(), for once the pipeline has been closed. */
    public Supplier<Rows> ask(Pipeline pipeline, long[] tweetIds, long[] authorIds) {
        if (tweetIds.length == 0) {
            return () -> noRows(true);
        }
        var answer = pipeline.mget(keys(tweetIds, authorIds));
        return () -> rowsOf(tweetIds, authorIds, answer.get());
    }

    private byte[][] keys(long[] tweetIds, long[] authorIds) {
        byte[][] keys = new byte[1 + tweetIds.length + authorIds.length][];
        int at = 0;
        keys[at++] = readyKey;
        for (long id : tweetIds) {
            keys[at++] = (postPrefix + id).getBytes(UTF_8);
        }
        for (long id : authorIds) {
            keys[at++] = (authorPrefix + id).getBytes(UTF_8);
        }
        return keys;
    }

    private static Rows rowsOf(long[] tweetIds, long[] authorIds, List<byte[]> rows) {
        if (rows.get(0) == null) {
            return noRows(false);
        }
        return new Rows(true, byId(tweetIds, rows, 1), byId(authorIds, rows, 1 + tweetIds.length));
    }

    private static Rows noRows(boolean isReady) {
        return new Rows(isReady, Long2ObjectMaps.emptyMap(), Long2ObjectMaps.emptyMap());
    }

    private static Long2ObjectMap<List<String>> byId(long[] ids, List<byte[]> rows, int start) {
        Long2ObjectMap<List<String>> labels = new Long2ObjectOpenHashMap<>();
        for (int i = 0; i < ids.length; i++) {
            byte[] row = rows.get(start + i);
            if (row != null) {
                labels.put(ids[i], liveLabels(row, System.currentTimeMillis()));
            }
        }
        return labels;
    }

    private static List<String> liveLabels(byte[] row, long nowMs) {
        List<String> live = new ArrayList<>();
        try {
            for (Map.Entry<String, JsonNode> label : JSON.readTree(row).properties()) {
                JsonNode expiry = label.getValue().get(2);
                if (label.getValue().get(1).asBoolean() && (expiry.isNull() || expiry.asLong() > nowMs)) {
                    live.add(label.getKey());
                }
            }
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        live.sort(null);
        return live;
    }
}
