package feedsieve.bench.mutes;

import com.ibm.icu.lang.UCharacter;
import com.ibm.icu.text.UnicodeSet;
import org.apache.avro.util.Utf8;

/** Folds valid UTF-8 into a reused buffer, by table. The rare text whose characters affect each other goes to Fold. */
final class FastFold {
    /** What a character folds to alone (null if that depends on its neighbours), and its outer combining classes. */
    private record Entry(char[] folded, boolean isMark, int firstClass, int lastClass) {}

    private static final UnicodeSet JOINS_PREVIOUS =
            new UnicodeSet("[:NFC_QC=M:]").addAll(Fold.ACCENTS).addAll(Fold.TAGS).freeze();
    private static final Entry[] ENTRIES = new Entry[Character.MAX_CODE_POINT + 1];
    /** The usual case, flat: a character that folds to one, and has no marks. 0 where not, or not yet known. */
    private static final char[] SIMPLE = new char[Character.MAX_VALUE + 1];
    // One three-byte character folds to 18.
    private static final int MAX_CHARS_PER_BYTE = 6;
    /** A bit for each 256 characters. The 32 bits wrap round, so a few others share these. */
    private static final int GREEK_AND_CYRILLIC_PAGES = 0b111000;

    private char[] chars = new char[2048];
    private int length;
    private int lastState;
    private boolean readsTwoWays;
    private boolean hasGreekOrCyrillic;

    @Override
    public String toString() {
        return new String(chars, 0, length);
    }

    /** False if the text that was folded last has no other spelling. */
    boolean mayHaveSpellings() {
        return readsTwoWays || hasGreekOrCyrillic && Spellings.mixesScripts(chars, length);
    }

    /** False if the folded text holds no anchor. The search is in the same loop, where its waits hide the folding. */
    boolean fold(Utf8 text, Anchors anchors) {
        int size = text.getByteLength();
        if (chars.length < MAX_CHARS_PER_BYTE * size) {
            chars = new char[MAX_CHARS_PER_BYTE * size];
        }
        if (!foldByTable(text.getBytes(), size, anchors)) {
            String folded = Fold.fold(text.toString());
            readsTwoWays = true; // for all that is known
            length = folded.length();
            folded.getChars(0, length, chars, 0);
            return true;
        }
        return lastState == Anchors.FOUND;
    }

    private boolean foldByTable(byte[] bytes, int size, Anchors anchors) {
        char[] out = chars;
        int written = 0;
        int state = 0;
        int marks = 0;
        int lastClass = 0;
        int pages = 0;
        readsTwoWays = false;
        for (int at = 0; at < size; ) {
            int code = bytes[at++];
            if (code < -32) {
                code = (code & 0x1F) << 6 | bytes[at++] & 0x3F;
            } else if (code < -16) {
                code = (code & 0x0F) << 12 | (bytes[at++] & 0x3F) << 6 | bytes[at++] & 0x3F;
            } else if (code < 0) {
                code = (code & 0x07) << 18 | (bytes[at++] & 0x3F) << 12 | (bytes[at++] & 0x3F) << 6 | bytes[at++] & 0x3F;
            }
            char simple = code < SIMPLE.length ? SIMPLE[code] : 0;
            if (simple != 0) {
                out[written++] = simple;
                pages |= 1 << (simple >> 8);
                state = anchors.step(state, simple);
                marks = lastClass = 0;
                continue;
            }
            Entry entry = ENTRIES[code] != null ? ENTRIES[code] : (ENTRIES[code] = describe(code));
            if (entry.folded == null || entry.firstClass != 0 && entry.firstClass < lastClass) {
                return false;
            }
            readsTwoWays |= Spellings.plain(code) != code;
            if (entry.folded.length == 1 && !entry.isMark && entry.lastClass == 0 && code < SIMPLE.length) {
                SIMPLE[code] = entry.folded[0];
            }
            if (entry.folded.length > 0) {
                lastClass = entry.lastClass;
                marks = entry.isMark ? marks + 1 : 0;
                // A character may hold several marks, so this stops well short of the limit.
                if (marks > Fold.MAX_MARKS / 4) {
                    return false;
                }
                for (char c : entry.folded) {
                    out[written++] = c;
                    pages |= 1 << (c >> 8);
                    state = anchors.step(state, c);
                }
            }
        }
        length = written;
        lastState = state;
        hasGreekOrCyrillic = (pages & GREEK_AND_CYRILLIC_PAGES) != 0;
        return true;
    }

    private static Entry describe(int code) {
        String parts = Fold.decompose(code);
        if (parts.isEmpty()) {
            return new Entry(new char[0], false, 0, 0);
        }
        int first = parts.codePointAt(0);
        String folded = Fold.fold(Character.toString(code));
        // Accents that folding removed cannot be out of order with the next mark.
        int last = parts.codePointBefore(parts.length());
        boolean lostAccent = folded.length() == 1 && parts.startsWith(folded) && parts.length() > 1;
        return new Entry(JOINS_PREVIOUS.contains(first) ? null : folded.toCharArray(), Fold.MARKS.contains(first),
                UCharacter.getCombiningClass(first), lostAccent ? 0 : UCharacter.getCombiningClass(last));
    }
}
