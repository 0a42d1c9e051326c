package feedsieve.bench.stages;

import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;

/** The dedup_conversation filter: best first, a post goes if it shares a thread id with one that was kept. */
final class Threads {
    private final LongSet taken = new LongOpenHashSet(128);

    boolean isRepeat(Ranked ranked) {
        long own = ranked.post.getTweetId();
        long original = Fields.orZero(ranked.post.getRetweetedTweetId());
        long[] above = Fields.above(ranked.post);
        boolean shares = taken.contains(own) || taken.contains(original);
        for (long id : above) {
            shares |= taken.contains(id);
        }
        if (!shares) {
            take(own);
            take(original);
            for (long id : above) {
                take(id);
            }
        }
        return shares;
    }

    private void take(long id) {
        if (id != 0) {
            taken.add(id);
        }
    }
}
