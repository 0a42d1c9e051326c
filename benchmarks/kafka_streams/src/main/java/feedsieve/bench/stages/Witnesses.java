package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Request;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import org.apache.avro.util.Utf8;

/**
 * The removed candidates that a kept one answers for. Like feedsieve's notes, they cross scoring in
 * progress.unknown_features. The note is a Request that holds only them, so the fast reader serves for it too.
 */
final class Witnesses {
    private final Codec<Request> notes = new Codec<>(Request.getClassSchema(), new RequestReader());
    private final LongSet keptIds = new LongOpenHashSet(2048, Hash.VERY_FAST_LOAD_FACTOR);

    void write(Request request, Candidates candidates) {
        LongSet wanted = candidates.linkedFrom(request.getCandidates());
        for (long id : wanted.toLongArray()) {
            candidates.copiesOf(id).forEach(copy -> addAbove(copy, candidates, wanted));
        }
        keptIds.clear();
        for (Candidate post : request.getCandidates()) {
            keptIds.add(post.getTweetId());
            addAbove(post, candidates, wanted);
        }
        List<Candidate> removed = new ArrayList<>();
        wanted.forEach(id -> {
            // Only the first copy of a post is ever kept.
            List<Candidate> copies = candidates.copiesOf(id);
            for (int i = keptIds.contains(id) ? 1 : 0; i < copies.size(); i++) {
                removed.add(slim(copies.get(i)));
            }
        });
        if (!removed.isEmpty()) {
            Request note = new Request();
            note.setRequestId("");
            note.setCandidates(removed);
            request.getProgress().getUnknownFeatures().add(new Utf8(Base64.getEncoder().encode(notes.encode(note))));
        }
    }

    /** The request's own candidates, and then its witnesses. The note, which no later stage reads, is taken out. */
    List<Candidate> readWithKept(Request request) {
        List<Candidate> all = new ArrayList<>(request.getCandidates());
        // The note is all that this contender ever puts there.
        for (CharSequence note : request.getProgress().getUnknownFeatures()) {
            Utf8 text = (Utf8) note;
            ByteBuffer bytes = Base64.getDecoder().decode(ByteBuffer.wrap(text.getBytes(), 0, text.getByteLength()));
            all.addAll(notes.decode(bytes).getCandidates());
        }
        request.getProgress().getUnknownFeatures().clear();
        return all;
    }

    private static void addAbove(Candidate post, Candidates candidates, LongSet ids) {
        for (long id : Fields.above(post)) {
            if (candidates.has(id)) {
                ids.add(id);
            }
        }
    }

    private static Candidate slim(Candidate post) {
        Candidate slim = new Candidate();
        slim.setTweetId(post.getTweetId());
        slim.setAuthorId(post.getAuthorId());
        slim.setRetweetedTweetId(post.getRetweetedTweetId());
        slim.setRetweetedUserId(post.getRetweetedUserId());
        slim.setQuotedTweetId(post.getQuotedTweetId());
        slim.setQuotedUserId(post.getQuotedUserId());
        slim.setInReplyToTweetId(post.getInReplyToTweetId());
        slim.setAncestors(post.getAncestors());
        slim.setInNetwork(post.getInNetwork());
        slim.setLabels(post.getLabels());
        slim.setVisibilityReason(post.getVisibilityReason());
        return slim;
    }
}
