package feedsieve.bench.stages;

import static feedsieve.bench.stages.Fields.orEmpty;
import static feedsieve.bench.stages.Fields.orZero;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.VisibilityAction;
import feedsieve.VisibilityReason;
import feedsieve.bench.stages.Policy.Action;
import feedsieve.bench.tables.LabelTable;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.util.ArrayList;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;

/** The vf filter for one round: upstream verdicts and the policy, on a post and on all that it answers for. */
final class Judge {
    /** A post that a candidate answers for. One that is shown passes on its warning; one that is replied to only drops. */
    private record Subject(long tweetId, long authorId, boolean inNetwork, boolean isShown) {}

    private final Policy policy;
    private final long viewer;
    private final LongSet followed;
    private final LabelTable.Rows stored;
    private final Candidates candidates;
    private final Map<Ranked, List<Subject>> subjects;

    Judge(Request request, List<Ranked> posts, Candidates candidates, LabelTable table) {
        this.candidates = candidates;
        var features = Fields.features(request);
        policy = new Policy(features.getSensitiveMedia(), Objects.toString(request.getCountryCode(), null));
        viewer = request.getUserId();
        followed = Fields.idSet(features.getFollowedUserIds());
        subjects = new IdentityHashMap<>(posts.size());
        LongSet tweetIds = new LongOpenHashSet(128);
        LongSet authorIds = new LongOpenHashSet(128);
        for (Ranked ranked : posts) {
            for (Subject subject : subjects.computeIfAbsent(ranked, this::subjectsOf)) {
                tweetIds.add(subject.tweetId);
                authorIds.add(subject.authorId);
            }
        }
        authorIds.remove(0);
        stored = table.read(tweetIds.toLongArray(), authorIds.toLongArray());
    }

    boolean isDegraded() {
        return !stored.isReady();
    }

    /** Sets the warning of a post that stays. */
    boolean drops(Ranked ranked) {
        for (Subject subject : subjects.get(ranked)) {
            List<Candidate> copies = candidates.copiesOf(subject.tweetId);
            for (Candidate copy : copies) {
                if (dropsFor(copy.getVisibilityReason(), subject, ranked)) {
                    return true;
                }
            }
            for (Candidate copy : copies) {
                if (dropsFor(orEmpty(copy.getLabels()), subject, ranked)) {
                    return true;
                }
            }
            if (dropsFor(stored.onPost(subject.tweetId), subject, ranked)
                    || dropsFor(stored.onAuthor(subject.authorId), subject, ranked)) {
                return true;
            }
        }
        return isDegraded() && !isInNetwork(ranked.post);
    }

    private static boolean dropsFor(VisibilityReason upstream, Subject subject, Ranked ranked) {
        if (upstream == null || upstream.getAction() == VisibilityAction.allow) {
            return false;
        }
        CharSequence kind = upstream.getKind();
        warn(kind == null || kind.isEmpty() ? "unspecified" : kind, subject, ranked);
        return upstream.getAction() != VisibilityAction.interstitial;
    }

    private boolean dropsFor(List<? extends CharSequence> labels, Subject subject, Ranked ranked) {
        for (CharSequence label : labels) {
            Action action = policy.action(label.toString(), subject.inNetwork);
            if (action == Action.DROP) {
                return true;
            }
            if (action == Action.WARN) {
                warn(label, subject, ranked);
            }
        }
        return false;
    }

    private static void warn(CharSequence warning, Subject subject, Ranked ranked) {
        if (subject.isShown && ranked.warning == null) {
            ranked.warning = warning;
        }
    }

    private boolean isInNetwork(Candidate post) {
        return post.getInNetwork() != null ? post.getInNetwork() : followed.contains(orZero(post.getAuthorId()));
    }

    /** The nearest first. An original is judged at its repost's level, and any other post at its own. */
    private List<Subject> subjectsOf(Ranked ranked) {
        List<Subject> found = new ArrayList<>(4);
        List<Subject> toOpen = new ArrayList<>(2);
        toOpen.add(new Subject(ranked.post.getTweetId(), 0, isInNetwork(ranked.post), true));
        for (int i = 0; i < toOpen.size(); i++) {
            long id = toOpen.get(i).tweetId;
            boolean inNetwork = toOpen.get(i).inNetwork;
            List<Candidate> copies = candidates.copiesOf(id);
            for (Candidate copy : copies) {
                found.add(new Subject(id, orZero(copy.getAuthorId()), inNetwork, true));
            }
            for (Candidate copy : copies) {
                long original = orZero(copy.getRetweetedTweetId());
                addShown(new Subject(original, orZero(copy.getRetweetedUserId()), inNetwork, true), found, toOpen);
                addShown(atOwnLevel(orZero(copy.getQuotedTweetId()), orZero(copy.getQuotedUserId()), true), found, toOpen);
                for (long parent : Fields.above(copy)) {
                    found.add(atOwnLevel(parent, candidates.authorOf(parent), false));
                }
            }
        }
        return found;
    }

    private void addShown(Subject subject, List<Subject> found, List<Subject> toOpen) {
        if (subject.tweetId == 0 && subject.authorId == 0) {
            return;
        }
        found.add(subject);
        if (candidates.has(subject.tweetId)) {
            Subject whole = new Subject(subject.tweetId, 0, subject.inNetwork, true);
            if (!toOpen.contains(whole)) {
                toOpen.add(whole);
            }
        }
    }

    private Subject atOwnLevel(long tweetId, long authorId, boolean isShown) {
        if (authorId != 0 && authorId == viewer) {
            return new Subject(tweetId, authorId, true, isShown);
        }
        for (Candidate copy : candidates.copiesOf(tweetId)) {
            if (copy.getInNetwork() != null) {
                return new Subject(tweetId, authorId, copy.getInNetwork(), isShown);
            }
        }
        return new Subject(tweetId, authorId, followed.contains(authorId), isShown);
    }
}
