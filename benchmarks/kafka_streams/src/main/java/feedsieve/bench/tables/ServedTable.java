package feedsieve.bench.tables;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.nio.charset.StandardCharsets.UTF_8;

import feedsieve.Request;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.function.LongConsumer;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.Protocol;

/** A viewer's served pages. streams/tables/served/store.py describes the layout; the claim is feedsieve's own script. */
public final class ServedTable {
    private static final long KEEP_MS = Duration.ofMinutes(30).toMillis();
    private static final int MAX_IDS = 2000;
    private static final int HEADER_BYTES = 12;
    private static final long MAX_LUA_INTEGER = 1L << 53;

    private final Jedis redis;
    private final String prefix;
    private final String erasedPrefix;
    private final byte[] claimSha;

    public ServedTable(Jedis redis, String keyPrefix) {
        this.redis = redis;
        prefix = keyPrefix + "served:";
        erasedPrefix = keyPrefix + "erased:";
        claimSha = redis.scriptLoad((script("erased") + script("served_claim")).getBytes(UTF_8));
    }

    private static String script(String name) {
        try (InputStream script = ServedTable.class.getResourceAsStream("/" + name + ".lua")) {
            return new String(script.readAllBytes(), UTF_8);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    public byte[] key(long userId) {
        return (prefix + userId).getBytes(UTF_8);
    }

    public static LongSet onOtherPages(Map<byte[], byte[]> pages, Request request) {
        byte[] ownName = nameOf(request);
        long oldest = request.getRequestedAtMs() - KEEP_MS;
        LongSet ids = new LongOpenHashSet(Math.min(32 * pages.size(), MAX_IDS), Hash.VERY_FAST_LOAD_FACTOR);
        ByteBuffer own = null;
        for (Map.Entry<byte[], byte[]> entry : pages.entrySet()) {
            ByteBuffer page = ByteBuffer.wrap(entry.getValue()).order(LITTLE_ENDIAN);
            if (Arrays.equals(entry.getKey(), ownName)) {
                own = page;
            } else if (page.getLong(0) >= oldest) {
                forEachId(page, ids::add);
            }
        }
        if (own != null) {
            forEachId(own, ids::remove);
        }
        return ids;
    }

    /** Takes each post's own id, original and parent. Returns the indexes of the posts that another page holds. */
    @SuppressWarnings("unchecked")
    public List<Long> claim(Request request, long[] ids, int feedSize, boolean recheck) {
        ByteBuffer packed = ByteBuffer.allocate(Long.BYTES * ids.length).order(LITTLE_ENDIAN);
        packed.asLongBuffer().put(ids);
        long now = Math.max(-MAX_LUA_INTEGER, Math.min(request.getRequestedAtMs(), MAX_LUA_INTEGER));
        // No viewer is erased here, so the key need not be feedsieve's digest. Redis still looks it up.
        byte[] erasure = (erasedPrefix + request.getUserId()).getBytes(UTF_8);
        return (List<Long>) redis.evalsha(claimSha, 2, key(request.getUserId()), erasure, nameOf(request),
                Protocol.toByteArray(now), Protocol.toByteArray(KEEP_MS), Protocol.toByteArray(MAX_IDS),
                Protocol.toByteArray(feedSize), Protocol.toByteArray(recheck), packed.array(),
                Protocol.toByteArray(now));
    }

    private static byte[] nameOf(Request request) {
        return request.getRequestId().toString().getBytes(UTF_8);
    }

    private static void forEachId(ByteBuffer page, LongConsumer action) {
        for (int at = HEADER_BYTES; at < page.limit(); at += Long.BYTES) {
            action.accept(page.getLong(at));
        }
    }
}
