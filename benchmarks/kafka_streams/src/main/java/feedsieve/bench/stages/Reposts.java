package feedsieve.bench.stages;

import static feedsieve.bench.stages.Fields.orEmpty;
import static feedsieve.bench.stages.Fields.orZero;

import feedsieve.Candidate;
import feedsieve.bench.tables.LabelTable;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import java.util.function.Supplier;
import redis.clients.jedis.Pipeline;

/** The retweet_deduplication filter. A copy that a later filter may well remove must not take the others with it. */
final class Reposts {
    /** The posts that have a later copy, which alone are looked up, and the ids of what they show. */
    private final List<Candidate> contested = new ArrayList<>();
    private final LongSet contestedIds = new LongOpenHashSet(128, Hash.VERY_FAST_LOAD_FACTOR);

    /** `later` is an empty set to work in. */
    Reposts(List<Candidate> posts, LongSet later) {
        for (int i = posts.size() - 1; i >= 0; i--) {
            Candidate post = posts.get(i);
            if (!later.add(shownBy(post))) {
                contested.add(post);
                contestedIds.add(shownBy(post));
            }
        }
    }

    Supplier<LabelTable.Rows> askFor(LabelTable labels, Pipeline pipeline) {
        LongSet tweetIds = new LongOpenHashSet(contestedIds);
        LongSet authorIds = new LongOpenHashSet(128);
        for (Candidate post : contested) {
            tweetIds.add(post.getTweetId());
            authorIds.add(orZero(post.getAuthorId()));
            authorIds.add(orZero(post.getRetweetedUserId()));
        }
        authorIds.remove(0);
        return labels.ask(pipeline, tweetIds.toLongArray(), authorIds.toLongArray());
    }

    Predicate<Candidate> isRepeat(Candidates candidates, LongSet shunned, LabelTable.Rows stored) {
        Predicate<Candidate> isMarked = candidates.orAnyShown(
                contested, post -> !orEmpty(post.getLabels()).isEmpty() || post.getVisibilityReason() != null);
        LongSet taken = new LongOpenHashSet(128);
        return post -> {
            long shown = shownBy(post);
            if (!contestedIds.contains(shown)) {
                return false;
            }
            if (taken.contains(shown)) {
                return orZero(post.getRetweetedTweetId()) != 0;
            }
            if (!(shunned.contains(orZero(post.getAuthorId())) || isMarked.test(post) || isLabelled(post, stored))) {
                taken.add(shown);
            }
            return false;
        };
    }

    private static boolean isLabelled(Candidate post, LabelTable.Rows stored) {
        return !(stored.onPost(post.getTweetId()).isEmpty() && stored.onPost(shownBy(post)).isEmpty()
                && stored.onAuthor(orZero(post.getAuthorId())).isEmpty()
                && stored.onAuthor(orZero(post.getRetweetedUserId())).isEmpty());
    }

    private static long shownBy(Candidate post) {
        long original = orZero(post.getRetweetedTweetId());
        return original != 0 ? original : post.getTweetId();
    }
}
