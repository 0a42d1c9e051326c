package feedsieve.bench.mutes;

/** Rewrites a folded text as marked words, in the notation that filters/mutes/words.py describes. */
final class WordStream {
    static final String LEADS = "!./";

    static String of(String folded) {
        StringBuilder out = new StringBuilder(2 * folded.length());
        int at = 0;
        for (int link = findLink(folded, 0); link >= 0; link = findLink(folded, at)) {
            appendWords(out, folded.substring(at, link));
            at = Token.skip(folded, link, WordStream::isInLink);
            out.append('|');
        }
        appendWords(out, folded.substring(at));
        return out.toString();
    }

    static int findLink(String text, int from) {
        int at = text.indexOf("http", from);
        while (at >= 0 && !text.startsWith("://", at + 4) && !text.startsWith("s://", at + 4)) {
            at = text.indexOf("http", at + 1);
        }
        return at;
    }

    static boolean isInLink(int code) {
        return code >= '!' && code <= '~' ? "<>\"".indexOf(code) < 0 : Kind.of(code).isWord();
    }

    private static void appendWords(StringBuilder out, String text) {
        int gapStart = 0;
        Kind previous = Kind.GAP;
        for (Token token = Token.next(text, 0); token != null; token = Token.next(text, gapStart)) {
            if (token.kind() == Kind.UNSPACED && previous == Kind.UNSPACED) {
                out.append(' ');
            }
            appendLead(out, text, gapStart, token.start(), previous == Kind.LETTER);
            appendSign(out, text, gapStart, token.start(), previous == Kind.LETTER);
            switch (token.kind()) {
                case LETTER -> appendWord(out, text, token.start(), token.end());
                case EMOJI -> out.append('<').append(text, token.start(), token.end()).append('>');
                default -> out.append(text, token.start(), token.end());
            }
            gapStart = token.end();
            previous = token.kind();
        }
    }

    private static void appendLead(StringBuilder out, String text, int gapStart, int gapEnd, boolean afterWord) {
        int at = gapEnd;
        while (at > gapStart && LEADS.indexOf(text.charAt(at - 1)) >= 0) {
            at--;
        }
        if (at < gapEnd && !(afterWord && at == gapStart)) {
            out.append('~').append(text, at, gapEnd);
        }
    }

    private static void appendSign(StringBuilder out, String text, int gapStart, int gapEnd, boolean afterWord) {
        int at = gapEnd - 1;
        while (at >= gapStart && text.charAt(at) == '_') {
            at--;
        }
        char sign = at < gapStart ? ' ' : text.charAt(at);
        // An @ right after a word is an e-mail address, not a mention.
        if (sign == '#' || sign == '$' || sign == '@' && !(afterWord && at == gapStart)) {
            out.append(sign).append(at < gapEnd - 1 ? "^" : "");
        }
    }

    private static void appendWord(StringBuilder out, String text, int start, int end) {
        int stemEnd = end - start > 2 && text.startsWith("'s", end - 2) ? end - 2 : end;
        boolean elided = (text.startsWith("l'", start) || text.startsWith("d'", start))
                && text.codePointCount(start, stemEnd) >= 5;
        out.append('<');
        if (elided) {
            out.append(text, start, start + 2).append("><");
        }
        out.append(text, elided ? start + 2 : start, stemEnd);
        if (stemEnd < end) {
            out.append("><'s");
        }
        out.append(text.startsWith("_", end) ? '=' : '>');
        for (int at = end; text.startsWith("+", at) || text.startsWith("#", at); at++) {
            out.append(text.charAt(at) == '#' ? '%' : '+');
        }
    }
}
