package feedsieve.bench.stages;

import static feedsieve.bench.stages.Fields.orZero;

import feedsieve.Candidate;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.Long2ObjectMap;
import it.unimi.dsi.fastutil.longs.Long2ObjectOpenHashMap;
import it.unimi.dsi.fastutil.longs.LongArrayList;
import it.unimi.dsi.fastutil.longs.LongList;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;

/** A request's candidates by id, also those that a filter removes, and which of them show which. */
final class Candidates {
    private final Long2ObjectMap<Candidate> first = new Long2ObjectOpenHashMap<>(2048, Hash.VERY_FAST_LOAD_FACTOR);
    private final Long2ObjectMap<List<Candidate>> repeated = new Long2ObjectOpenHashMap<>(128);
    private final Long2ObjectMap<LongList> shownBy = new Long2ObjectOpenHashMap<>(128);
    /** The ids that come twice or show a candidate. Any other post answers only for itself. */
    private final LongSet linked = new LongOpenHashSet(256, Hash.VERY_FAST_LOAD_FACTOR);

    /** Also fills in the author of an original or a quoted post, where that is a candidate. */
    void index(List<Candidate> posts) {
        first.clear();
        repeated.clear();
        shownBy.clear();
        linked.clear();
        for (Candidate post : posts) {
            long id = post.getTweetId();
            Candidate earlier = id == 0 ? null : first.putIfAbsent(id, post);
            if (earlier != null && linked.add(id)) {
                repeated.put(id, new ArrayList<>(List.of(earlier, post)));
            } else if (earlier != null) {
                repeated.get(id).add(post);
            }
        }
        for (Candidate post : posts) {
            if (link(post, post.getRetweetedTweetId()) && orZero(post.getRetweetedUserId()) == 0) {
                post.setRetweetedUserId(authorOf(post.getRetweetedTweetId()));
            }
            if (link(post, post.getQuotedTweetId()) && orZero(post.getQuotedUserId()) == 0) {
                post.setQuotedUserId(authorOf(post.getQuotedTweetId()));
            }
        }
    }

    private boolean link(Candidate post, Long shown) {
        if (shown == null || !has(shown)) {
            return false;
        }
        linked.add(post.getTweetId());
        shownBy.computeIfAbsent((long) shown, id -> new LongArrayList(2)).add(post.getTweetId());
        return true;
    }

    boolean has(long id) {
        return first.containsKey(id);
    }

    /** In the request's order. */
    List<Candidate> copiesOf(long id) {
        Candidate post = first.get(id);
        if (post == null) {
            return List.of();
        }
        List<Candidate> copies = repeated.get(id);
        return copies != null ? copies : List.of(post);
    }

    /** 0 if no candidate says. */
    long authorOf(long id) {
        for (Candidate copy : copiesOf(id)) {
            if (orZero(copy.getAuthorId()) != 0) {
                return copy.getAuthorId();
            }
        }
        return 0;
    }

    /** The ids of those of these posts that are linked, and of all the candidates that they show. */
    LongSet linkedFrom(List<Candidate> posts) {
        LongSet reached = new LongOpenHashSet(256, Hash.VERY_FAST_LOAD_FACTOR);
        LongArrayList waiting = new LongArrayList();
        for (Candidate post : posts) {
            if (linked.contains(post.getTweetId())) {
                waiting.add(post.getTweetId());
            }
        }
        while (!waiting.isEmpty()) {
            long id = waiting.popLong();
            if (has(id) && reached.add(id)) {
                for (Candidate copy : copiesOf(id)) {
                    waiting.add(orZero(copy.getRetweetedTweetId()));
                    waiting.add(orZero(copy.getQuotedTweetId()));
                }
            }
        }
        return reached;
    }

    /** For one of `posts`: whether the test holds for a copy of it, or of what it shows. None is tested twice. */
    Predicate<Candidate> orAnyShown(List<Candidate> posts, Predicate<Candidate> test) {
        LongSet reached = linkedFrom(posts);
        LongArrayList waiting = new LongArrayList();
        reached.forEach(id -> {
            for (Candidate copy : copiesOf(id)) {
                if (test.test(copy)) {
                    waiting.add(id);
                    return;
                }
            }
        });
        LongSet found = new LongOpenHashSet();
        while (!waiting.isEmpty()) {
            long id = waiting.popLong();
            if (found.add(id) && shownBy.containsKey(id)) {
                waiting.addAll(shownBy.get(id));
            }
        }
        return post -> reached.contains(post.getTweetId()) ? found.contains(post.getTweetId()) : test.test(post);
    }
}
