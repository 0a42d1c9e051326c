package feedsieve.bench.mutes;

/** Writes out a folded text as typed, and its addresses, in the notation of filters/mutes/literals.py. */
final class Literals {
    private static final String SEGMENT_STARTS = "/?#\\";
    private static final String CLOSING = ".,;:!')]}*";

    static String asTyped(String folded) {
        StringBuilder out = new StringBuilder(" ");
        int link = WordStream.findLink(folded, 0);
        for (int at = 0; at < folded.length(); ) {
            int code = folded.codePointAt(at);
            int end = at + Character.charCount(code);
            if (at == link) {
                out.append('\3');
                end = Token.skip(folded, link, WordStream::isInLink);
                link = WordStream.findLink(folded, end);
            } else if (Kind.of(code).isWord()) {
                end = Math.min(Token.skip(folded, at, next -> Kind.of(next).isWord()), link < 0 ? folded.length() : link);
                out.append('\1').append(folded, at, end).append('\2');
            } else if (!isSpace(code) || out.charAt(out.length() - 1) != ' ') {
                out.appendCodePoint(isSpace(code) ? ' ' : code);
            }
            at = end;
        }
        return out.charAt(out.length() - 1) == ' ' ? out.toString() : out + " ";
    }

    static String addresses(String folded) {
        StringBuilder out = new StringBuilder();
        int at = 0;
        for (int link = WordStream.findLink(folded, 0); link >= 0; link = WordStream.findLink(folded, at)) {
            appendWrittenOut(out, folded.substring(at, link));
            int start = folded.indexOf("://", link) + 3;
            at = Token.skip(folded, start, WordStream::isInLink);
            out.append(address(folded.substring(start, at)));
        }
        appendWrittenOut(out, folded.substring(at));
        return out.toString();
    }

    /** Of a link without its scheme. */
    static String address(String link) {
        int path = Token.skip(link, 0, code -> SEGMENT_STARTS.indexOf(code) < 0);
        int start = link.lastIndexOf('@', path) + 1;
        int end = Token.skip(link, start, code -> isInLabel(code) || code == '.');
        while (end > start && link.charAt(end - 1) == '.') {
            end--;
        }
        StringBuilder out = new StringBuilder(host(link, start, end));
        appendPath(out, link, path, link.length());
        return out.toString();
    }

    private static void appendWrittenOut(StringBuilder out, String text) {
        int pathEnd = 0;
        for (int at = 0; (at = Token.skip(text, at, code -> !Kind.of(code).isWord())) < text.length(); ) {
            int start = at;
            int last = at;
            at = Token.skip(text, at, Literals::isInLabel);
            while (text.startsWith(".", at) && Kind.at(text, at + 1).isWord()) {
                last = at + 1;
                at = Token.skip(text, last, Literals::isInLabel);
            }
            if (last == start) {
                continue;
            }
            int stem = Token.skip(text, last, code -> Kind.of(code).isWord());
            out.append(stem < at ? host(text, start, stem) : "").append(host(text, start, at));
            int path = text.startsWith(":", at) ? Token.skip(text, at + 1, code -> code >= '0' && code <= '9') : at;
            if (start >= pathEnd && path < text.length() && SEGMENT_STARTS.indexOf(text.charAt(path)) >= 0) {
                pathEnd = Token.skip(text, path, WordStream::isInLink);
                appendPath(out, text, path, pathEnd);
            }
        }
    }

    private static String host(String text, int start, int end) {
        return '>' + text.substring(start, end).replace('.', '>') + '"';
    }

    private static void appendPath(StringBuilder out, String text, int from, int end) {
        String starts = SEGMENT_STARTS;
        for (int at = from; at < end; ) {
            char lead = text.charAt(at++);
            starts = lead == '?' ? SEGMENT_STARTS + '&' : starts;
            int segment = at;
            while (at < end && starts.indexOf(text.charAt(at)) < 0) {
                at++;
            }
            int stop = at;
            while (stop > segment && CLOSING.indexOf(text.charAt(stop - 1)) >= 0) {
                stop--;
            }
            if (stop > segment) {
                out.append(text, lead == '?' || lead == '#' ? segment - 1 : segment, stop).append('/');
            }
        }
    }

    private static boolean isInLabel(int code) {
        return Kind.of(code).isWord() || code == '_' || code == '-';
    }

    private static boolean isSpace(int code) {
        return Character.isSpaceChar(code) || Character.isISOControl(code);
    }
}
