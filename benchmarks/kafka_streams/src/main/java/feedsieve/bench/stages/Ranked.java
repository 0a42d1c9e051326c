package feedsieve.bench.stages;

import feedsieve.Candidate;
import java.util.ArrayList;
import java.util.List;

/** A scored post, and the warning that it is shown behind, if any. */
final class Ranked {
    final Candidate post;
    final double score;
    CharSequence warning;

    Ranked(Candidate post, double score, CharSequence warning) {
        this.post = post;
        this.score = score;
        this.warning = warning;
    }

    /** The best posts, best first, without sorting the rest. Ties keep their order, and NaN goes last. */
    static List<Ranked> best(List<Candidate> posts, List<Double> scores, int limit) {
        List<Ranked> best = new ArrayList<>(limit + 1);
        for (int i = 0; i < posts.size(); i++) {
            double score = scores.get(i);
            int place = best.size();
            while (place > 0 && beats(score, best.get(place - 1).score)) {
                place--;
            }
            if (place < limit) {
                best.add(place, new Ranked(posts.get(i), score, null));
                if (best.size() > limit) {
                    best.remove(limit);
                }
            }
        }
        return best;
    }

    private static boolean beats(double score, double other) {
        return score > other || Double.isNaN(other) && !Double.isNaN(score);
    }
}
