package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.Scored;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/** The baseline scorer: keeps a producer's score, and otherwise scores by engagement and recency. */
public final class Scorer implements Stage {
    private static final double DECAY_PER_MS = Math.log(2) / Duration.ofHours(6).toMillis();

    private final Codec<Request> requests = new Codec<>(Request.getClassSchema(), new RequestReader());
    private final Codec<Scored> scored = new Codec<>(Scored.getClassSchema());

    @Override
    public byte[] apply(byte[] message, long timestampMs) {
        return scored.encode(new Scored(ByteBuffer.wrap(message), scores(requests.decode(message))));
    }

    static List<Double> scores(Request request) {
        long now = request.getRequestedAtMs();
        List<Double> scores = new ArrayList<>(request.getCandidates().size());
        for (Candidate post : request.getCandidates()) {
            scores.add(post.getScore() != null ? post.getScore() : score(post, now));
        }
        return scores;
    }

    // log and exp are JIT intrinsics; log1p is a native call.
    private static double score(Candidate post, long now) {
        double age = Math.max((double) now - Fields.postedAt(post), 0);
        double appeal = 1 + Math.log(1.0 + Math.max(Fields.orZero(post.getEngagementCount()), 0));
        return appeal * Math.exp(-age * DECAY_PER_MS);
    }
}
