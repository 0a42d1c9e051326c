package feedsieve.bench.mutes;

import com.ibm.icu.text.UnicodeSet;

/** What a folded character is to the tokenizer. The first kind that holds it counts. */
enum Kind {
    UNSPACED("[[[[:sc=Han:][:sc=Hiragana:][:sc=Katakana:][:sc=Bopomofo:][:sc=Hangul:][:sc=Thai:][:sc=Lao:][:sc=Khmer:]"
            + "[:sc=Myanmar:]]&[[:L:][:M:][:N:]]]\u30FC\u3006\u3031-\u3035\u3099\u309A]"),
    LETTER("[[[:L:][:M:]]-[\u20E3]]"),
    DIGIT("[:N:]"),
    FLAG_HALF("[\\x{1F1E6}-\\x{1F1FF}]"),
    EMOJI("[[:Extended_Pictographic:][:So:]\u20E3]"),
    TAG("[\\x{E0020}-\\x{E007F}]"),
    GAP("[:Any:]");

    private static final Kind[] KNOWN = new Kind[Character.MAX_CODE_POINT + 1];

    private final UnicodeSet members;

    Kind(String pattern) {
        members = Fold.set(pattern);
    }

    static Kind of(int code) {
        return KNOWN[code] != null ? KNOWN[code] : (KNOWN[code] = find(code));
    }

    /** GAP past the end. */
    static Kind at(String text, int index) {
        return index < text.length() ? of(text.codePointAt(index)) : GAP;
    }

    boolean isWord() {
        return this == LETTER || this == DIGIT;
    }

    private static Kind find(int code) {
        for (Kind kind : values()) {
            if (kind.members.contains(code)) {
                return kind;
            }
        }
        return GAP;
    }
}
