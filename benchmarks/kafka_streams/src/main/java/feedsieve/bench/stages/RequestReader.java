package feedsieve.bench.stages;

import feedsieve.Candidate;
import feedsieve.Request;
import feedsieve.VisibilityAction;
import feedsieve.VisibilityReason;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.io.DatumReader;
import org.apache.avro.io.Decoder;
import org.apache.avro.util.Utf8;

/**
 * Reads a Request, with the candidates' fields spelled out. Avro's own readers pay for a virtual call or a grammar
 * step on each of some 33,000 fields a request, which made decoding half of all the work.
 */
final class RequestReader implements DatumReader<Request> {
    private static final long CANDIDATE_FINGERPRINT = 0x9E0841445E4DC81CL;
    private static final VisibilityAction[] ACTIONS = VisibilityAction.values();

    private final DatumReader<Request> head;
    private final List<Candidate> pool = new ArrayList<>();

    RequestReader() {
        if (SchemaNormalization.parsingFingerprint64(Candidate.getClassSchema()) != CANDIDATE_FINGERPRINT) {
            throw new IllegalStateException("Candidate's schema has changed: update RequestReader to match");
        }
        // The candidates come last, so Avro can read all that comes before them.
        Schema whole = Request.getClassSchema();
        List<Schema.Field> fields = whole.getFields().stream()
                .takeWhile(field -> !field.name().equals("candidates"))
                .map(field -> new Schema.Field(field, field.schema()))
                .toList();
        head = Codec.fastReader(Schema.createRecord(whole.getName(), null, whole.getNamespace(), false, fields));
    }

    @Override
    public void setSchema(Schema schema) {
        throw new UnsupportedOperationException("the schema is fixed");
    }

    @Override
    public Request read(Request reuse, Decoder in) throws IOException {
        Request request = head.read(reuse, in);
        int size = 0;
        for (long left = in.readArrayStart(); left > 0; left = left > 1 ? left - 1 : in.arrayNext()) {
            if (size == pool.size()) {
                pool.add(new Candidate());
            }
            readInto(pool.get(size++), in);
        }
        request.setCandidates(pool.subList(0, size));
        return request;
    }

    private static void readInto(Candidate post, Decoder in) throws IOException {
        post.setTweetId(in.readLong());
        post.setAuthorId(readLong(in));
        post.setText(readString(in, post.getText()));
        post.setHasMedia(readBoolean(in));
        post.setCreatedAtMs(readLong(in));
        post.setRetweetedTweetId(readLong(in));
        post.setRetweetedUserId(readLong(in));
        post.setInReplyToTweetId(readLong(in));
        post.setAncestors(isGiven(in) ? readLongs(in) : null);
        post.setQuotedTweetId(readLong(in));
        post.setQuotedUserId(readLong(in));
        post.setQuotedText(readString(in, post.getQuotedText()));
        post.setSubscriptionAuthorId(readLong(in));
        post.setEngagementCount(readLong(in));
        post.setScore(isGiven(in) ? in.readDouble() : null);
        post.setInNetwork(readBoolean(in));
        post.setAuthorVerified(readBoolean(in));
        post.setAuthorFollowers(readLong(in));
        post.setAuthorCountry(readString(in, post.getAuthorCountry()));
        post.setLabels(isGiven(in) ? readStrings(in) : null);
        post.setVisibilityReason(isGiven(in)
                ? new VisibilityReason(readString(in, null), isGiven(in) ? ACTIONS[in.readEnum()] : null)
                : null);
        post.setPayload(isGiven(in) ? in.readBytes(post.getPayload()) : null);
    }

    private static boolean isGiven(Decoder in) throws IOException {
        return in.readIndex() != 0;
    }

    private static Long readLong(Decoder in) throws IOException {
        return isGiven(in) ? in.readLong() : null;
    }

    private static Boolean readBoolean(Decoder in) throws IOException {
        return isGiven(in) ? in.readBoolean() : null;
    }

    private static Utf8 readString(Decoder in, CharSequence reuse) throws IOException {
        return isGiven(in) ? in.readString((Utf8) reuse) : null;
    }

    private static List<Long> readLongs(Decoder in) throws IOException {
        List<Long> values = new ArrayList<>(4);
        for (long left = in.readArrayStart(); left > 0; left = left > 1 ? left - 1 : in.arrayNext()) {
            values.add(in.readLong());
        }
        return values;
    }

    private static List<CharSequence> readStrings(Decoder in) throws IOException {
        List<CharSequence> values = new ArrayList<>(4);
        for (long left = in.readArrayStart(); left > 0; left = left > 1 ? left - 1 : in.arrayNext()) {
            values.add(in.readString(null));
        }
        return values;
    }
}
