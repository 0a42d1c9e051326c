package feedsieve.bench.mutes;

import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** A script that writes "the" and "and" as the start of the next word, as in filters/mutes/prefixes.py. */
record Prefixes(Pattern wordStart, String the, List<String> every) {
    private static final List<Prefixes> SCRIPTS = List.of(
            new Prefixes(wordStart("Arabic"), "ال", List.of("", "و", "ال", "وال", "فال", "بال", "وبال", "كال", "لل", "ولل")),
            new Prefixes(wordStart("Hebrew"), "ה", List.of("", "ו", "ה", "וה")));

    /** The pattern's other forms. In a phrase, the words after the first may all have "the". */
    static List<String> otherForms(String pattern) {
        for (Prefixes script : SCRIPTS) {
            if (script.wordStart.matcher(pattern).lookingAt()) {
                String body = pattern.substring(1);
                return Stream.of(body, script.wordStart.matcher(body).replaceAll("<" + script.the)).distinct()
                        .flatMap(one -> script.every.stream().map(prefix -> "<" + prefix + one)).skip(1).toList();
            }
        }
        return List.of();
    }

    private static Pattern wordStart(String script) {
        return Pattern.compile("<(?=(?:[\\p{Is" + script + "}&&\\p{L}]'?){3})");
    }
}
