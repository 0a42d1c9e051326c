package feedsieve.bench.mutes;

import java.util.function.IntPredicate;

/** A word (LETTER), a run of a script that has no spaces (UNSPACED) or an EMOJI, in a folded text. */
record Token(Kind kind, int start, int end) {
    /** The first token at or after an index, or null. */
    static Token next(String text, int from) {
        for (int at = from; at < text.length(); at = after(text, at)) {
            switch (Kind.at(text, at)) {
                case LETTER, DIGIT:
                    return new Token(Kind.LETTER, at, endOfWord(text, at));
                case UNSPACED:
                    return new Token(Kind.UNSPACED, at, skip(text, at, code -> Kind.of(code) == Kind.UNSPACED));
                case FLAG_HALF:
                    int second = after(text, at);
                    return new Token(Kind.EMOJI, at, Kind.at(text, second) == Kind.FLAG_HALF ? after(text, second) : second);
                case EMOJI:
                    return new Token(Kind.EMOJI, at, skip(text, after(text, at), code -> Kind.of(code) == Kind.TAG));
                default:
            }
        }
        return null;
    }

    static int skip(String text, int from, IntPredicate belongs) {
        int at = from;
        while (at < text.length() && belongs.test(text.codePointAt(at))) {
            at = after(text, at);
        }
        return at;
    }

    // An apostrophe between letters does not end a word.
    private static int endOfWord(String text, int start) {
        int at = start;
        while (Kind.at(text, at).isWord() || text.startsWith("'", at)
                && Kind.of(text.codePointBefore(at)) == Kind.LETTER && Kind.at(text, at + 1) == Kind.LETTER) {
            at = after(text, at);
        }
        return at;
    }

    private static int after(String text, int index) {
        return index + Character.charCount(text.codePointAt(index));
    }
}
