package feedsieve.bench.stages;

import static feedsieve.bench.stages.Fields.orEmpty;
import static feedsieve.bench.stages.Fields.orZero;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.VisibilityAction;
import feedsieve.VisibilityReason;
import feedsieve.bench.stages.Policy.Action;
import feedsieve.bench.tables.LabelTable;
import it.unimi.dsi.fastutil.longs.Long2ObjectMap;
import it.unimi.dsi.fastutil.longs.Long2ObjectOpenHashMap;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** The vf filter for one round: upstream verdicts, then the policy on a post and on the posts it shows. */
final class Judge {
    /** A post that a candidate answers for. A repost takes its original's warning; a quote or reply only drops. */
    private record Subject(long tweetId, long authorId, boolean isContent) {}

    private final Policy policy;
    private final LongSet followed;
    private final LabelTable.Rows stored;
    private final ParentAuthors parentAuthors;
    private final Long2ObjectMap<List<CharSequence>> candidatesLabels = new Long2ObjectOpenHashMap<>();

    Judge(Request request, List<Ranked> posts, ParentAuthors parentAuthors, LabelTable table) {
        this.parentAuthors = parentAuthors;
        for (Candidate post : request.getCandidates()) {
            if (post.getLabels() != null) {
                candidatesLabels.put(post.getTweetId(), post.getLabels());
            }
        }
        var features = Fields.features(request);
        policy = new Policy(features.getSensitiveMedia(), Objects.toString(request.getCountryCode(), null));
        followed = Fields.idSet(features.getFollowedUserIds());
        LongSet tweetIds = new LongOpenHashSet(128);
        LongSet authorIds = new LongOpenHashSet(128);
        for (Ranked ranked : posts) {
            for (Subject subject : subjects(ranked.post)) {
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
        Candidate post = ranked.post;
        VisibilityReason upstream = post.getVisibilityReason();
        if (upstream != null && upstream.getAction() != VisibilityAction.allow) {
            if (upstream.getAction() != VisibilityAction.interstitial) {
                return true;
            }
            ranked.warning = upstream.getKind() == null || upstream.getKind().isEmpty() ? "unspecified" : upstream.getKind();
        }
        boolean inNetwork = post.getInNetwork() != null ? post.getInNetwork() : followed.contains(orZero(post.getAuthorId()));
        for (Subject subject : subjects(post)) {
            boolean atHome = inNetwork && subject.isContent;
            if (dropsFor(orEmpty(candidatesLabels.get(subject.tweetId)), atHome, ranked)
                    || dropsFor(stored.onPost(subject.tweetId), atHome, ranked)
                    || dropsFor(stored.onAuthor(subject.authorId), atHome, ranked)) {
                return true;
            }
        }
        return isDegraded() && !inNetwork;
    }

    private boolean dropsFor(List<? extends CharSequence> labels, boolean atHome, Ranked ranked) {
        for (CharSequence label : labels) {
            Action action = policy.action(label.toString(), atHome);
            if (action == Action.DROP) {
                return true;
            }
            if (action == Action.WARN && ranked.warning == null) {
                ranked.warning = label;
            }
        }
        return false;
    }

    private List<Subject> subjects(Candidate post) {
        List<Subject> subjects = new ArrayList<>(4);
        subjects.add(new Subject(post.getTweetId(), orZero(post.getAuthorId()), true));
        addIfGiven(subjects, post.getRetweetedTweetId(), post.getRetweetedUserId(), true);
        addIfGiven(subjects, post.getQuotedTweetId(), post.getQuotedUserId(), false);
        for (long parent : Fields.above(post)) {
            subjects.add(new Subject(parent, parentAuthors.of(parent), false));
        }
        return subjects;
    }

    private static void addIfGiven(List<Subject> subjects, Long tweetId, Long authorId, boolean isContent) {
        if (orZero(tweetId) != 0 || orZero(authorId) != 0) {
            subjects.add(new Subject(orZero(tweetId), orZero(authorId), isContent));
        }
    }
}
