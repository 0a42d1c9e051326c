package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Feed;
import feedsieve.FeedPost;
import feedsieve.Progress;
import feedsieve.Request;
import feedsieve.Visible;
import feedsieve.bench.tables.ServedTable;
import java.util.ArrayList;
import java.util.List;

/** Keeps one post of each conversation, records the page as served, and makes the feed. */
public final class Conversation implements Stage {
    static final int FEED_SIZE = 20;

    private final Codec<Visible> visibleCodec = new Codec<>(Visible.getClassSchema());
    private final Codec<Request> requests = new Codec<>(Request.getClassSchema(), new RequestReader());
    private final Codec<Feed> feeds = new Codec<>(Feed.getClassSchema());
    private final ServedTable served;

    public Conversation(ServedTable served) {
        this.served = served;
    }

    @Override
    public byte[] apply(byte[] message, long timestampMs) {
        Visible visible = visibleCodec.decode(message);
        Request request = requests.decode(visible.getRequest());
        List<Ranked> posts = new ArrayList<>();
        for (Candidate post : request.getCandidates()) {
            int row = posts.size();
            posts.add(new Ranked(post, visible.getScores().get(row), visible.getWarnings().get(row)));
        }
        return feed(request, posts);
    }

    byte[] feed(Request request, List<Ranked> posts) {
        Progress progress = request.getProgress();
        Funnel<Ranked> funnel = new Funnel<>(progress, posts);
        funnel.remove("dedup_conversation", new Threads()::isRepeat);
        claim(request, funnel);
        funnel.keepFirst("feed_size", FEED_SIZE);

        List<FeedPost> page = new ArrayList<>(FEED_SIZE);
        for (Ranked ranked : funnel.posts()) {
            Candidate post = ranked.post;
            Double score = Double.isNaN(ranked.score) ? null : ranked.score;
            page.add(new FeedPost(post.getTweetId(), post.getAuthorId(), score, post.getPayload(), ranked.warning));
        }
        return feeds.encode(new Feed(request.getRequestId(), progress.getAttempt(), request.getUserId(), page,
                progress.getDegraded(), progress.getFunnel()));
    }

    private void claim(Request request, Funnel<Ranked> funnel) {
        List<Ranked> posts = funnel.posts();
        if (posts.isEmpty()) {
            return;
        }
        long[] ids = new long[3 * posts.size()];
        int at = 0;
        for (Ranked ranked : posts) {
            ids[at++] = ranked.post.getTweetId();
            ids[at++] = Fields.orZero(ranked.post.getRetweetedTweetId());
            ids[at++] = Fields.orZero(ranked.post.getInReplyToTweetId());
        }
        List<Ranked> taken = new ArrayList<>();
        for (long row : served.claim(request, ids, FEED_SIZE, Fields.isBottom(request))) {
            taken.add(posts.get((int) row));
        }
        // This second look is in the funnel only when it finds something.
        if (!taken.isEmpty()) {
            funnel.remove("previously_served_posts", taken::contains);
        }
    }
}
