package feedsieve.bench.mutes;

import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Finds the mutes whose symbols are part of what they say, as filters/mutes/symbols.py does. */
final class Symbols {
    private static final String UNIT = "[%‰٪\\p{Sc}]";
    private static final String SYMBOL = "[\\p{S}%‰٪&\\\\§:]";
    private static final Pattern IN_FRONT = Pattern.compile("(?![`$])" + SYMBOL + "|;");
    private static final Pattern AT_THE_BACK = Pattern.compile("(?![`+])" + SYMBOL);
    private static final Pattern ANYWHERE = Pattern.compile("(?!\\$)" + UNIT);
    private static final Pattern BEFORE_UNIT = Pattern.compile("(?<=[0-9]\2) ?(?=" + UNIT + ")");
    private static final List<String> PAIRS = List.of("()", "[]", "{}", "\"\"", "''", "“”", "«»");

    /** The literals that stand for a mute with words and such a symbol, and none for any other. */
    static List<String> typedPatterns(String folded) {
        Token first = Token.next(folded, 0);
        int end = first.end();
        for (Token token = first; token != null; token = Token.next(folded, end)) {
            end = token.end();
        }
        if (!IN_FRONT.matcher(folded).region(0, first.start()).find()
                && !AT_THE_BACK.matcher(folded).find(end) && !ANYWHERE.matcher(folded).find()) {
            return List.of();
        }
        int last = folded.length() - 1;
        boolean isEnclosed = PAIRS.contains("" + folded.charAt(0) + folded.charAt(last));
        String padded = Literals.asTyped(isEnclosed ? folded.substring(1, last) : folded);
        String typed = padded.substring(1, padded.length() - 1);
        return Stream.of(typed, BEFORE_UNIT.matcher(typed).replaceAll(""), BEFORE_UNIT.matcher(typed).replaceAll(" "))
                .distinct().toList();
    }
}
