package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.Scored;
import feedsieve.Visible;
import feedsieve.bench.tables.LabelTable;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/** Keeps the best posts, then those of them that the viewer may see. */
public final class Visibility implements Stage {
    private static final int TOP_K = 50;

    private final Codec<Scored> scoredCodec = new Codec<>(Scored.getClassSchema());
    private final Codec<Request> requests = new Codec<>(Request.getClassSchema(), new RequestReader());
    private final Codec<Visible> visible = new Codec<>(Visible.getClassSchema());
    private final LabelTable labels;

    public Visibility(LabelTable labels) {
        this.labels = labels;
    }

    @Override
    public byte[] apply(byte[] message, long timestampMs) {
        Scored scored = scoredCodec.decode(message);
        Request request = requests.decode(scored.getRequest());
        List<Candidate> all = request.getCandidates();
        List<Ranked> best = Ranked.best(all, scored.getScores(), TOP_K);
        Funnel.count(request.getProgress(), "top_k", all.size(), best.size());

        Funnel<Ranked> funnel = new Funnel<>(request.getProgress(), best);
        Judge judge = new Judge(request, best, labels);
        funnel.remove("vf", judge::drops);
        if (judge.isDegraded()) {
            request.getProgress().getDegraded().add("vf");
        }

        List<Candidate> posts = new ArrayList<>(TOP_K);
        List<Double> scores = new ArrayList<>(TOP_K);
        List<CharSequence> warnings = new ArrayList<>(TOP_K);
        for (Ranked ranked : funnel.posts()) {
            posts.add(ranked.post);
            scores.add(ranked.score);
            warnings.add(ranked.warning);
        }
        request.setCandidates(posts);
        ByteBuffer kept = ByteBuffer.wrap(requests.encode(request));
        return visible.encode(new Visible(kept, scores, warnings));
    }
}
