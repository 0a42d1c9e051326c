package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.Scored;
import feedsieve.Visible;
import feedsieve.bench.tables.LabelTable;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/** Keeps the best posts, then those of them that the viewer may see. It takes more until the page will be full. */
public final class Visibility implements Stage {
    private static final int TOP_K = 50;
    private static final int REFILL_UP_TO = 500;
    private static final int GROWTH = 3;

    private final Codec<Scored> scoredCodec = new Codec<>(Scored.getClassSchema());
    private final Codec<Request> requests = new Codec<>(Request.getClassSchema(), new RequestReader());
    private final Codec<Visible> visible = new Codec<>(Visible.getClassSchema());
    private final Candidates known = new Candidates();
    private final Witnesses witnesses = new Witnesses();
    private final LabelTable labels;

    public Visibility(LabelTable labels) {
        this.labels = labels;
    }

    @Override
    public byte[] apply(byte[] message, long timestampMs) {
        Scored scored = scoredCodec.decode(message);
        Request request = requests.decode(scored.getRequest());
        known.index(witnesses.readWithKept(request));
        List<Ranked> shown = judgeInRounds(request, scored.getScores(), known);

        List<Candidate> posts = new ArrayList<>(TOP_K);
        List<Double> scores = new ArrayList<>(TOP_K);
        List<CharSequence> warnings = new ArrayList<>(TOP_K);
        for (Ranked ranked : shown) {
            posts.add(ranked.post);
            scores.add(ranked.score);
            warnings.add(ranked.warning);
        }
        request.setCandidates(posts);
        ByteBuffer kept = ByteBuffer.wrap(requests.encode(request));
        return visible.encode(new Visible(kept, scores, warnings));
    }

    /** Each round starts from the top, so the last alone goes into the funnel. */
    List<Ranked> judgeInRounds(Request request, List<Double> scores, Candidates candidates) {
        List<Candidate> all = request.getCandidates();
        for (int count = TOP_K; ; ) {
            List<Ranked> best = Ranked.best(all, scores, count);
            Judge judge = new Judge(request, best, candidates, labels);
            List<Ranked> shown = new ArrayList<>(best);
            shown.removeIf(judge::drops);
            if (count >= Math.min(REFILL_UP_TO, all.size()) || fillsThePage(shown)) {
                Funnel.count(request.getProgress(), "top_k", all.size(), best.size());
                Funnel.count(request.getProgress(), "vf", best.size(), shown.size());
                if (judge.isDegraded()) {
                    request.getProgress().getDegraded().add("vf");
                }
                return shown;
            }
            count = judge.isDegraded() ? REFILL_UP_TO : Math.min(count * GROWTH, REFILL_UP_TO);
        }
    }

    private static boolean fillsThePage(List<Ranked> posts) {
        Threads threads = new Threads();
        int kept = 0;
        for (int i = 0; i < posts.size() && kept < Conversation.FEED_SIZE; i++) {
            kept += threads.isRepeat(posts.get(i)) ? 0 : 1;
        }
        return kept == Conversation.FEED_SIZE;
    }
}
