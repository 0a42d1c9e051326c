package feedsieve.bench.mutes;

import java.util.ArrayList;
import java.util.List;
import java.util.StringTokenizer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * One way for a mute to match, as in filters/mutes/patterns.py: the pattern is in that view of a text.
 * The anchor is a piece of it that the folded text itself must then hold.
 */
record Needle(View view, String pattern, String anchor) {
    private static final String WORD = "[\\p{L}\\p{M}\\p{N}]";
    private static final String LABEL = WORD + "[" + WORD + "_-]*+";
    private static final String DOMAIN =
            "(?:" + LABEL + "\\.)+(?=[\\p{L}\\p{M}]" + WORD + ")" + LABEL + "|[0-9]+(?:\\.[0-9]+){3}";
    private static final Pattern ADDRESS = Pattern.compile("https?://(?![^/?#\\\\]*@)(?<link>" + WORD + ".*)"
            + "|(?:\\*\\.)?(?<written>(?<domain>" + DOMAIN + ")\\.?(?::[0-9]+)?(?:[/?#].*)?)");
    private static final Pattern WWW = Pattern.compile("^>www(?=>[^>\"]*>)");
    private static final int RARE_ENOUGH_CHARS = 4;

    static void addAll(List<Needle> needles, String foldedMute) {
        String folded = WhiteSpace.strip(foldedMute);
        if (!folded.startsWith("*") || !Kind.at(folded, 1).isWord()) {
            addWithAnyEnd(needles, folded);
            return;
        }
        List<Needle> whole = new ArrayList<>();
        addWithAnyEnd(whole, folded.substring(1));
        // Without its opening mark a pattern matches any word that ends so.
        whole.forEach(one -> needles.add(new Needle(one.view, one.pattern.replaceFirst("^[<\1]", ""), one.anchor)));
    }

    private static void addWithAnyEnd(List<Needle> needles, String folded) {
        int star = folded.length() - 1;
        if (star < 1 || folded.charAt(star) != '*' || !Kind.of(folded.codePointBefore(star)).isWord()) {
            addWhole(needles, folded);
            return;
        }
        addPrefixes(needles, folded.substring(0, star), "");
        if (folded.contains("'")) {
            // A longer word may split elsewhere: l'e is one piece, and l'eau is two.
            addPrefixes(needles, folded.substring(0, star), "xxx");
        }
    }

    private static void addPrefixes(List<Needle> needles, String stem, String filler) {
        List<Needle> whole = new ArrayList<>();
        addWhole(whole, stem + filler);
        for (Needle one : whole) {
            if (filler.isEmpty() || one.view instanceof View.Words) {
                needles.add(of(one.view, one.pattern.substring(0, one.pattern.length() - filler.length() - 1)));
            }
        }
    }

    private static void addWhole(List<Needle> needles, String folded) {
        if (addAddress(needles, folded)) {
            return;
        }
        String stream = WordStream.of(folded);
        if (stream.isEmpty()) {
            String pattern = Literals.asTyped(folded);
            if (pattern.codePoints().filter(code -> code != ' ').count() >= 2) {
                needles.add(new Needle(View.Literal.AS_TYPED, pattern, pattern.split(" ")[1]));
            }
        } else if (stream.indexOf('|') < 0) {
            List<String> typed = Symbols.typedPatterns(folded);
            typed.forEach(pattern -> needles.add(of(View.Literal.AS_TYPED, pattern)));
            if (typed.isEmpty()) {
                addWords(needles, folded, stream);
            }
        }
    }

    private static boolean addAddress(List<Needle> needles, String folded) {
        boolean mayBeOne = (folded.indexOf('.') >= 0 || folded.indexOf('/') >= 0)
                && Token.skip(folded, 0, WordStream::isInLink) == folded.length();
        Matcher found = mayBeOne ? ADDRESS.matcher(folded) : null;
        if (found == null || !found.matches()) {
            return false;
        }
        String address = Literals.address(found.group(found.group("link") != null ? "link" : "written"));
        needles.add(of(View.Literal.ADDRESSES, WWW.matcher(address).replaceFirst("")));
        if (folded.equals(found.group("domain"))) {
            addHashtag(needles, folded);
        }
        return true;
    }

    private static void addWords(List<Needle> needles, String folded, String stream) {
        View.Words view = new View.Words(WordStream.LEADS.indexOf(folded.charAt(0)) >= 0 && stream.startsWith("~"),
                "#@$".indexOf(stream.charAt(0)) >= 0, stream.endsWith("+") || stream.endsWith("%"));
        String pattern = view.of(stream);
        needles.add(of(view, pattern));
        if (pattern.contains(" ")) {
            // Where spaces are optional, the words may be written together.
            needles.add(of(view, pattern.replace(" ", "")));
        }
        if (view.equals(View.PLAIN)) {
            Prefixes.otherForms(pattern).forEach(form -> needles.add(of(view, form)));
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
            String pattern = View.SIGNED.of(WordStream.of(hashtag));
            needles.add(of(View.SIGNED, pattern));
            if (pattern.endsWith(">")) {
                needles.add(of(View.SIGNED, pattern.substring(0, pattern.length() - 1) + "="));
                needles.add(of(View.PLAIN, "*" + pattern.substring(1)));
            }
        }
    }

    // The first long word rather than the longest, which in a domain tends to be the part that many links share.
    private static Needle of(View view, String pattern) {
        String anchor = "";
        StringTokenizer pieces = new StringTokenizer(pattern, "<>=#@$^+% ~!./\"?*\1\2");
        while (anchor.length() < RARE_ENOUGH_CHARS && pieces.hasMoreTokens()) {
            String piece = pieces.nextToken();
            anchor = piece.length() > anchor.length() ? piece : anchor;
        }
        return new Needle(view, pattern, anchor);
    }
}
