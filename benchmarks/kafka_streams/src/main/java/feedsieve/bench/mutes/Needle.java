package feedsieve.bench.mutes;

import java.util.List;
import java.util.StringTokenizer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * One way for a mute to match, as in filters/mutes/patterns.py: the pattern is in that view of a text's word stream.
 * The anchor is a piece of it that the folded text itself must then hold.
 */
record Needle(View view, String pattern, String anchor) {
    private static final Pattern DOMAIN =
            Pattern.compile("(?:https?://)?([\\w-]+(?:\\.[\\w-]+)+)/?", Pattern.UNICODE_CHARACTER_CLASS);
    private static final int RARE_ENOUGH_CHARS = 4;

    static void addAll(List<Needle> needles, String foldedMute) {
        String folded = WhiteSpace.strip(foldedMute);
        Matcher domain = folded.indexOf('.') < 0 ? null : DOMAIN.matcher(folded);
        if (domain != null && domain.matches()) {
            folded = domain.group(1);
            needles.add(new Needle(View.PLAIN, "." + folded + "/", folded));
        }
        String stream = WordStream.of(folded);
        if (stream.isEmpty() || WordStream.findLink(folded, 0) >= 0) {
            return;
        }
        View view = new View("#@$".indexOf(stream.charAt(0)) >= 0, stream.endsWith("+") || stream.endsWith("%"));
        String pattern = view.of(stream);
        needles.add(of(view, pattern));
        if (pattern.contains(" ")) {
            // Where spaces are optional, the words may be written together.
            needles.add(of(view, pattern.replace(" ", "")));
        }
        if (!view.signs() && !view.endings()) {
            addHashtag(needles, folded);
        }
    }

    private static void addHashtag(List<Needle> needles, String phrase) {
        StringBuilder joined = new StringBuilder("#");
        int words = 0;
        for (Token token = Token.next(phrase, 0); token != null; token = Token.next(phrase, token.end())) {
            if (token.kind() == Kind.EMOJI) {
                return;
            }
            joined.append(phrase, token.start(), token.end());
            words++;
        }
        if (words > 1) {
            String hashtag = joined.toString().replace("'", "");
            needles.add(of(View.SIGNED, WordStream.of(hashtag)));
            needles.add(of(View.SIGNED, WordStream.of(hashtag + "_")));
        }
    }

    // The first long word rather than the longest, which in a domain tends to be the part that many links share.
    private static Needle of(View view, String pattern) {
        String anchor = "";
        StringTokenizer pieces = new StringTokenizer(pattern, "<>=#@$^+% ");
        while (anchor.length() < RARE_ENOUGH_CHARS && pieces.hasMoreTokens()) {
            String piece = pieces.nextToken();
            anchor = piece.length() > anchor.length() ? piece : anchor;
        }
        return new Needle(view, pattern, anchor);
    }
}
