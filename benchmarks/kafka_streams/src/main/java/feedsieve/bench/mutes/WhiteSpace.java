package feedsieve.bench.mutes;

import com.ibm.icu.text.UnicodeSet;
import com.ibm.icu.text.UnicodeSet.SpanCondition;
import org.apache.avro.util.Utf8;

/** White space as Python has it, which unlike Java's includes the no-break spaces. */
public final class WhiteSpace {
    private static final UnicodeSet ALL = new UnicodeSet("[[:White_Space:]\\x{1C}-\\x{1F}]").freeze();

    public static boolean isBlank(Utf8 text) {
        if (text == null || text.getByteLength() == 0) {
            return true;
        }
        // The first byte nearly always tells, with no decoding: these are all that a space can start with.
        int first = text.getBytes()[0] & 0xFF;
        boolean mayBeSpace = first <= ' ' || first == 0xC2 || first >= 0xE1 && first <= 0xE3;
        return mayBeSpace && ALL.containsAll(text.toString());
    }

    static String strip(String text) {
        String rest = text.substring(ALL.span(text, SpanCondition.SIMPLE));
        return rest.substring(0, ALL.spanBack(rest, SpanCondition.SIMPLE));
    }
}
