package feedsieve.bench.mutes;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Where a word comes apart: at apostrophes, at digits, and in a hashtag at capitals. See filters/mutes/words.py. */
final class Parts {
    private static final int MAX_JOINED = 4;
    private static final Pattern ELISION = Pattern.compile("[ld]'|(?:[cjmnst]|qu|jusqu|lorsqu|puisqu|quoiqu|presqu|quelqu"
            + "|un|all|coll|dall|dell|nell|sull|bell|quell|quest|sant|tutt|anch|senz|nessun|ciascun|mezz|cos|com|dov)"
            + "'(?=[aeiouhy])");
    private static final Pattern BEFORE_SUFFIX = Pattern.compile("[^']{3,}+(?!(?<=n)'t)(?='[a-z])");
    private static final Pattern WORD_WITH_PARTS = Pattern.compile("<([^:;>=]*+[:;][^>=]*+)");
    private static final Pattern BREAK = Pattern.compile("[:;]");

    /** The places in the folded text at which a capital started a part. */
    static BitSet humps(String text) {
        BitSet humps = new BitSet();
        int last = 0;
        int lastButOne = 0;
        for (int at = 0, previous = 0, start = 0, length = 0; at < text.length(); at = text.offsetByCodePoints(at, 1)) {
            int type = Character.getType(text.codePointAt(at));
            if (type == Character.FORMAT || Fold.MARKS.contains(text.codePointAt(at))) {
                continue;
            }
            boolean isUpper = type == Character.UPPERCASE_LETTER;
            if (isUpper ? last == Character.LOWERCASE_LETTER
                    : type == Character.LOWERCASE_LETTER && last == Character.UPPERCASE_LETTER && lastButOne == last) {
                int hump = isUpper ? at : previous;
                length += Fold.fold(text.substring(start, hump)).length();
                humps.set(length);
                start = hump;
            }
            lastButOne = last;
            last = type;
            previous = at;
        }
        return humps;
    }

    /** Cuts off an elided word and the endings. */
    static List<String> pieces(String word) {
        if (word.indexOf('\'') < 0) {
            return List.of(word);
        }
        String stem = word.endsWith("'s") ? word.substring(0, word.length() - 2) : word;
        int elided = lengthOf(ELISION, stem);
        String rest = stem.substring(stem.codePointCount(elided, stem.length()) >= 3 ? elided : 0);
        int name = lengthOf(ELISION, rest) > 0 ? 0 : lengthOf(BEFORE_SUFFIX, rest);
        List<String> pieces = new ArrayList<>(List.of(stem.substring(0, stem.length() - rest.length()),
                rest.substring(0, name), rest.substring(name), word.substring(stem.length())));
        pieces.removeIf(String::isEmpty);
        return pieces;
    }

    /** Writes a piece, which starts at that place in the folded text, with a mark between its parts. */
    static void append(StringBuilder out, String piece, int start, char within, BitSet humps) {
        boolean wasDigit = Kind.at(piece, 0) == Kind.DIGIT;
        for (int at = 0; at < piece.length(); at = piece.offsetByCodePoints(at, 1)) {
            boolean isDigit = Kind.at(piece, at) == Kind.DIGIT;
            if (at > 0 && within != '@' && (isDigit != wasDigit || within == '#' && humps.get(start + at))) {
                out.append(within == '#' ? ';' : ':');
            }
            out.appendCodePoint(piece.codePointAt(at));
            wasDigit = isDigit;
        }
    }

    /** What a plain mute reads besides the whole words: the words taken apart, and each short run of parts. */
    static String of(String stream) {
        if (!BREAK.matcher(stream).find()) {
            return "";
        }
        StringBuilder out = new StringBuilder("|").append(View.PLAIN.of(BREAK.matcher(stream).replaceAll("><")));
        for (Matcher word = WORD_WITH_PARTS.matcher(stream); word.find(); ) {
            List<String> parts = Arrays.asList(BREAK.split(word.group(1)));
            String opening = word.group(1).contains(";") ? "|*<" : "|<";
            for (int start = 0; start < parts.size(); start++) {
                for (int end = start + 1; end <= Math.min(start + MAX_JOINED, parts.size()); end++) {
                    out.append(opening).append(String.join("", parts.subList(start, end))).append('>');
                }
            }
        }
        return out.toString();
    }

    private static int lengthOf(Pattern pattern, String text) {
        Matcher found = pattern.matcher(text);
        return found.lookingAt() ? found.end() : 0;
    }
}
