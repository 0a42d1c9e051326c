package feedsieve.bench.mutes;

import java.util.BitSet;

/** Rewrites a folded text as marked words, in the notation that filters/mutes/words.py describes. */
final class WordStream {
    static final String LEADS = "!./";

    static String of(String folded) {
        return of(folded, new BitSet());
    }

    static String of(String folded, BitSet humps) {
        StringBuilder out = new StringBuilder(2 * folded.length());
        int at = 0;
        for (int link = findLink(folded, 0); link >= 0; link = findLink(folded, at)) {
            appendWords(out, folded.substring(at, link), at, humps);
            at = Token.skip(folded, link, WordStream::isInLink);
            out.append('|');
        }
        appendWords(out, folded.substring(at), at, humps);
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

    private static void appendWords(StringBuilder out, String text, int offset, BitSet humps) {
        char within = ' '; // the sign of the hashtag or handle that a token is in
        int gapStart = 0;
        Kind previous = Kind.GAP;
        for (Token token = Token.next(text, 0); token != null; token = Token.next(text, gapStart)) {
            if (token.kind() == Kind.UNSPACED && previous == Kind.UNSPACED) {
                out.append(' ');
            }
            appendLead(out, text, gapStart, token.start(), previous == Kind.LETTER);
            int sign = out.length();
            appendSign(out, text, gapStart, token.start(), previous == Kind.LETTER);
            if (token.kind() == Kind.EMOJI || Token.skip(text, gapStart, code -> code == '_') < token.start()) {
                within = token.kind() != Kind.EMOJI && out.length() > sign ? out.charAt(sign) : ' ';
            }
            switch (token.kind()) {
                case LETTER -> appendWord(out, text, token, offset, within, humps);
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

    private static void appendWord(StringBuilder out, String text, Token word, int offset, char within, BitSet humps) {
        int end = word.start();
        for (String piece : Parts.pieces(text.substring(word.start(), word.end()))) {
            Parts.append(out.append(end == word.start() ? "<" : "><"), piece, offset + end, within, humps);
            end += piece.length();
        }
        out.append(text.startsWith("_", end) ? '=' : '>');
        for (int at = end; text.startsWith("+", at) || text.startsWith("#", at); at++) {
            out.append(text.charAt(at) == '#' ? '%' : '+');
        }
    }
}
