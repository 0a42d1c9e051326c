package feedsieve.bench.stages;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import feedsieve.Candidate;
import feedsieve.Progress;
import it.unimi.dsi.fastutil.Hash;
import it.unimi.dsi.fastutil.longs.Long2LongMap;
import it.unimi.dsi.fastutil.longs.Long2LongOpenHashMap;
import it.unimi.dsi.fastutil.longs.LongOpenHashSet;
import it.unimi.dsi.fastutil.longs.LongSet;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.StringJoiner;

/** The authors of candidates that others reply to. They cross scoring as a note: see streams/pipeline/notes.py. */
final class ParentAuthors {
    private static final String MARK = "notes.v1:";
    private static final JsonFactory JSON = new JsonFactory();

    private final Long2LongMap byPost = new Long2LongOpenHashMap(2048, Hash.VERY_FAST_LOAD_FACTOR);

    /** 0 if the post was not a candidate. */
    long of(long tweetId) {
        return byPost.get(tweetId);
    }

    void learnFrom(List<Candidate> candidates) {
        byPost.clear();
        for (Candidate post : candidates) {
            long author = Fields.orZero(post.getAuthorId());
            if (author != 0) {
                byPost.putIfAbsent(post.getTweetId(), author);
            }
        }
    }

    void writeNote(Progress progress, List<Candidate> kept) {
        LongSet noted = new LongOpenHashSet(128);
        StringJoiner pairs = new StringJoiner(",", MARK + "{\"authors\":[", "]}");
        for (Candidate post : kept) {
            for (long parent : Fields.above(post)) {
                if (of(parent) != 0 && noted.add(parent)) {
                    pairs.add("[" + parent + "," + of(parent) + "]");
                }
            }
        }
        if (!noted.isEmpty()) {
            progress.getUnknownFeatures().add(pairs.toString());
        }
    }

    void readNote(Progress progress) {
        byPost.clear();
        // The note is all that this contender ever puts there.
        for (CharSequence note : progress.getUnknownFeatures()) {
            try (JsonParser parser = JSON.createParser(note.toString().substring(MARK.length()))) {
                for (JsonToken token = parser.nextToken(); token != null; token = parser.nextToken()) {
                    if (token == JsonToken.VALUE_NUMBER_INT) {
                        byPost.put(parser.getLongValue(), parser.nextLongValue(0));
                    }
                }
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }
    }
}
