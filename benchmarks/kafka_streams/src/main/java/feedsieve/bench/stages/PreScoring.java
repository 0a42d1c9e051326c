package feedsieve.bench.stages;

import static feedsieve.bench.stages.Fields.idSet;
import static feedsieve.bench.stages.Fields.orEmpty;
import static feedsieve.bench.stages.Fields.orZero;

import feedsieve.Candidate;
import feedsieve.Progress;
import feedsieve.Request;
import feedsieve.UserFeatures;
import feedsieve.bench.mutes.MuteMatcher;
import feedsieve.bench.mutes.WhiteSpace;
import feedsieve.bench.tables.LabelTable;
import feedsieve.bench.tables.SeenTable;
import feedsieve.bench.tables.ServedTable;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Map;
import java.util.function.LongPredicate;
import java.util.function.Predicate;
import org.apache.avro.util.Utf8;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.Pipeline;

/** The ten filters that run before scoring. */
public final class PreScoring implements Stage {
    private static final long MAX_AGE_MS = Duration.ofHours(48).toMillis();
    private static final long MAX_AHEAD_MS = Duration.ofHours(24).toMillis();

    private final Codec<Request> requests = new Codec<>(Request.getClassSchema(), new RequestReader());
    private final LongSet earlier = new LongOpenHashSet(2048, Hash.VERY_FAST_LOAD_FACTOR);
    private final Candidates candidates = new Candidates();
    private final Witnesses witnesses = new Witnesses();
    private final Jedis redis;
    private final SeenTable seenTable;
    private final ServedTable servedTable;
    private final LabelTable labelTable;

    public PreScoring(Jedis redis, SeenTable seenTable, ServedTable servedTable, LabelTable labelTable) {
        this.redis = redis;
        this.seenTable = seenTable;
        this.servedTable = servedTable;
        this.labelTable = labelTable;
    }

    @Override
    public byte[] apply(byte[] message, long timestampMs) {
        Request request = filter(message, timestampMs);
        witnesses.write(request, candidates);
        return requests.encode(request);
    }

    /** Those of the request that was filtered last. */
    Candidates candidates() {
        return candidates;
    }

    Request filter(byte[] message, long timestampMs) {
        Request request = requests.decode(message);
        if (request.getRequestedAtMs() == null) {
            request.setRequestedAtMs(timestampMs);
        }
        request.setProgress(new Progress(1, new ArrayList<>(), new ArrayList<>(), new ArrayList<>(), null));
        Funnel<Candidate> funnel = new Funnel<>(request.getProgress(), request.getCandidates());
        UserFeatures features = Fields.features(request);
        LongSet shunned = idSet(features.getBlockedUserIds(), features.getMutedUserIds(), features.getBlockedByUserIds());
        candidates.index(request.getCandidates());
        removeUnfit(request, funnel);

        // One round trip for all three tables.
        earlier.clear();
        Reposts reposts = new Reposts(funnel.posts(), earlier);
        Pipeline pipeline = redis.pipelined();
        var labels = reposts.askFor(labelTable, pipeline);
        var blooms = pipeline.get(seenTable.key(request.getUserId()));
        var pages = Fields.isBottom(request) ? pipeline.hgetAll(servedTable.key(request.getUserId())) : null;
        pipeline.close();

        LabelTable.Rows stored = labels.get();
        if (!stored.isReady()) {
            request.getProgress().getDegraded().add("retweet_deduplication");
        }
        funnel.remove("retweet_deduplication", reposts.isRepeat(candidates, shunned, stored));
        LongSet subscribed = idSet(features.getSubscribedUserIds());
        removeWithShown(funnel, "ineligible_subscription", post -> {
            long author = orZero(post.getSubscriptionAuthorId());
            return author != 0 && author != request.getUserId() && !subscribed.contains(author)
                    && !Fields.isWrittenBy(post, request.getUserId());
        });
        removeRepeats(request, blooms.get(), pages == null ? null : pages.get(), funnel);
        removeUnwanted(request, shunned, funnel);

        request.setCandidates(funnel.posts());
        return request;
    }

    private void removeWithShown(Funnel<Candidate> funnel, String filter, Predicate<Candidate> goes) {
        funnel.remove(filter, candidates.orAnyShown(funnel.posts(), goes));
    }

    private void removeUnfit(Request request, Funnel<Candidate> funnel) {
        long viewer = request.getUserId();
        long oldest = request.getRequestedAtMs() - MAX_AGE_MS;
        long newest = request.getRequestedAtMs() + MAX_AHEAD_MS;

        earlier.clear();
        funnel.remove("drop_duplicates", post -> !earlier.add(post.getTweetId()));
        funnel.remove("core_data_hydration", post ->
                post.getTweetId() == 0 || orZero(post.getAuthorId()) == 0 || !hasContent(post));
        funnel.remove("age", post ->
                !Fields.hasTime(post) || Fields.postedAt(post) < oldest || Fields.postedAt(post) > newest);
        funnel.remove("self_tweet", post -> post.getAuthorId() == viewer);
    }

    private void removeRepeats(Request request, byte[] blooms, Map<byte[], byte[]> pages, Funnel<Candidate> funnel) {
        LongSet seenIds = idSet(request.getSeenIds());
        LongPredicate inBlooms = SeenTable.parse(blooms, System.currentTimeMillis());
        LongPredicate seen = id -> seenIds.contains(id) || inBlooms.test(id);
        funnel.remove("previously_seen_posts", post -> anyRelated(post, seen));
        if (pages != null) {
            LongSet served = ServedTable.onOtherPages(pages, request);
            served.addAll(orEmpty(request.getServedIds()));
            LongPredicate isServed = served::contains;
            funnel.remove("previously_served_posts", post -> anyRelated(post, isServed));
        }
    }

    private void removeUnwanted(Request request, LongSet shunned, Funnel<Candidate> funnel) {
        long viewer = request.getUserId();
        MuteMatcher mutes = new MuteMatcher(orEmpty(Fields.features(request).getMutedKeywords()));
        removeWithShown(funnel, "muted_keyword", post -> orZero(post.getAuthorId()) != viewer
                && (mutes.matches((Utf8) post.getText()) || mutes.matches((Utf8) post.getQuotedText())));

        LongPredicate isShunned = author -> author != viewer && shunned.contains(author);
        removeWithShown(funnel, "author_socialgraph", post -> isShunned.test(orZero(post.getAuthorId()))
                || isShunned.test(orZero(post.getRetweetedUserId()))
                || isShunned.test(orZero(post.getQuotedUserId()))
                || repliesTo(post, shunned) && !Fields.isWrittenBy(post, viewer));
    }

    private boolean repliesTo(Candidate post, LongSet authors) {
        for (long parent : Fields.above(post)) {
            if (authors.contains(candidates.authorOf(parent))) {
                return true;
            }
        }
        return false;
    }

    private static boolean hasContent(Candidate post) {
        return Boolean.TRUE.equals(post.getHasMedia()) || !WhiteSpace.isBlank((Utf8) post.getText())
                || orZero(post.getQuotedTweetId()) != 0 || !WhiteSpace.isBlank((Utf8) post.getQuotedText());
    }

    private static boolean anyRelated(Candidate post, LongPredicate isKnown) {
        long own = post.getTweetId();
        long original = orZero(post.getRetweetedTweetId());
        long parent = orZero(post.getInReplyToTweetId());
        return own != 0 && isKnown.test(own)
                || original != 0 && isKnown.test(original)
                || parent != 0 && isKnown.test(parent);
    }
}
