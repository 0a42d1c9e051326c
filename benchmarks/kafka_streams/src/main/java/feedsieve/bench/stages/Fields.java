package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.UserFeatures;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.util.Arrays;
import java.util.List;

/** What absent fields mean. An id of 0 is "none", and is in no set. */
final class Fields {
    private static final long SNOWFLAKE_EPOCH_MS = 1288834974657L;
    private static final int SNOWFLAKE_TIME_SHIFT = 22;
    private static final UserFeatures NO_FEATURES = new UserFeatures();
    private static final long[] NO_IDS = {};

    static long orZero(Long value) {
        return value == null ? 0 : value;
    }

    static <T> List<T> orEmpty(List<T> values) {
        return values == null ? List.of() : values;
    }

    static UserFeatures features(Request request) {
        return request.getUserFeatures() == null ? NO_FEATURES : request.getUserFeatures();
    }

    static boolean isBottom(Request request) {
        return Boolean.TRUE.equals(request.getIsBottomRequest());
    }

    @SafeVarargs
    static LongSet idSet(List<Long>... lists) {
        int size = 0;
        for (List<Long> list : lists) {
            size += orEmpty(list).size();
        }
        // Most lookups miss, and a miss is quickest in a sparse table.
        LongSet ids = new LongOpenHashSet(size, Hash.VERY_FAST_LOAD_FACTOR);
        for (List<Long> list : lists) {
            for (long id : orEmpty(list)) {
                ids.add(id);
            }
        }
        ids.remove(0);
        return ids;
    }

    /** The post's parent and ancestors. */
    static long[] above(Candidate post) {
        long parent = orZero(post.getInReplyToTweetId());
        List<Long> ancestors = orEmpty(post.getAncestors());
        if (parent == 0 && ancestors.isEmpty()) {
            return NO_IDS;
        }
        long[] ids = new long[1 + ancestors.size()];
        int size = 0;
        if (parent != 0) {
            ids[size++] = parent;
        }
        for (long ancestor : ancestors) {
            if (ancestor != 0 && ancestor != parent) {
                ids[size++] = ancestor;
            }
        }
        return size == ids.length ? ids : Arrays.copyOf(ids, size);
    }

    static boolean hasTime(Candidate post) {
        return post.getCreatedAtMs() != null || post.getTweetId() >> SNOWFLAKE_TIME_SHIFT > 0;
    }

    static long postedAt(Candidate post) {
        Long given = post.getCreatedAtMs();
        return given != null ? given : (post.getTweetId() >> SNOWFLAKE_TIME_SHIFT) + SNOWFLAKE_EPOCH_MS;
    }

    /** A repost is not, since its fields are its original's. */
    static boolean isWrittenBy(Candidate post, long user) {
        return orZero(post.getAuthorId()) == user
                && orZero(post.getRetweetedTweetId()) == 0 && orZero(post.getRetweetedUserId()) == 0;
    }
}
