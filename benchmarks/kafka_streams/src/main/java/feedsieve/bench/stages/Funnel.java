package feedsieve.bench.stages;

import feedsieve.FilterCount;
import feedsieve.Progress;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;

/** The posts that are still alive. Each filter's counts go into the request's progress. */
final class Funnel<T> {
    private final Progress progress;
    private final List<T> posts;

    Funnel(Progress progress, List<T> posts) {
        this.progress = progress;
        this.posts = new ArrayList<>(posts);
    }

    static void count(Progress progress, String filter, int received, int kept) {
        progress.getFunnel().add(new FilterCount(filter, received, kept, received - kept, 0));
    }

    /** Asks about each post once, in order, so a filter may remember what came earlier. */
    void remove(String filter, Predicate<T> goes) {
        int received = posts.size();
        int kept = 0;
        for (int i = 0; i < received; i++) {
            T post = posts.get(i);
            if (!goes.test(post)) {
                posts.set(kept++, post);
            }
        }
        keepFirst(filter, kept);
    }

    void keepFirst(String filter, int limit) {
        int received = posts.size();
        posts.subList(Math.min(limit, received), received).clear();
        count(progress, filter, received, posts.size());
    }

    List<T> posts() {
        return posts;
    }
}
