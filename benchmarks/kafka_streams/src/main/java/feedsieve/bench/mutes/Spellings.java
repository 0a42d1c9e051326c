package feedsieve.bench.mutes;

import java.util.LinkedHashSet;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The other ways to read a text in which characters pose as others, as in filters/mutes/spellings.py. */
final class Spellings {
    /** A column holds a Latin, a Cyrillic and a Greek letter that look alike. A dot stands for none. */
    private static final String[] ALIKE = {
        "ABCEHIJKMNOPSTXYZacdefhijklmnopqrstuvwxyëïó",
        "АВСЕНІЈКМ.ОРЅТХУ.асԁеғһіјкӏмпорԛгѕти.ԝхуёї.",
        "ΑΒ.ΕΗΙ.ΚΜΝΟΡ.ΤΧΥΖα..ε..ι.κ..ηορ...τυνωχγ.ϊό",
    };
    private static final int[] BOXED_ALPHABETS = {0x249C, 0x1F110, 0x1F150, 0x1F170};
    private static final Pattern WORD =
            Pattern.compile("[[\\p{L}&&[\\p{IsLatin}\\p{IsCommon}]]\\x{380}-\\x{53F}\\p{M}\\p{Cf}]+");
    private static final int LATIN = 1;
    private static final int GREEK = 2;
    private static final int CYRILLIC = 4;

    static Set<String> others(String text, String folded) {
        StringBuilder unboxed = new StringBuilder();
        text.codePoints().forEach(code -> unboxed.appendCodePoint(plain(code)));
        Set<String> spellings = new LinkedHashSet<>(Set.of(unboxed.toString()));
        if (!text.contentEquals(unboxed) || mixesScripts(folded.toCharArray(), folded.length())) {
            for (String script : ALIKE) {
                spellings.add(WORD.matcher(unboxed).replaceAll(word -> Matcher.quoteReplacement(in(script, word.group()))));
            }
        }
        spellings.remove(text);
        return spellings;
    }

    /** The letter in a box, a space for a filler, and any other character itself. */
    static int plain(int code) {
        for (int first : BOXED_ALPHABETS) {
            if (code >= first && code < first + 26) {
                return 'a' + code - first;
            }
        }
        return code == 0x115F || code == 0x1160 || code == 0x3164 || code == 0xFFA0 ? ' ' : code;
    }

    static boolean mixesScripts(char[] folded, int length) {
        for (int at = 0, last = 0; at < length; at++) {
            int script = scriptOf(folded[at], folded[at] >= 'a' && folded[at] <= 'z');
            if (script != 0 && last != 0 && script != last) {
                return true;
            }
            last = script;
        }
        return false;
    }

    private static int scriptOf(int code, boolean isLetter) {
        return code >= 0x380 && code < 0x540 ? (code < 0x400 ? GREEK : CYRILLIC) : isLetter ? LATIN : 0;
    }

    private static String in(String target, String word) {
        int scripts = word.codePoints().filter(Character::isLetter).map(code -> scriptOf(code, true)).reduce(0, (a, b) -> a | b);
        if (Integer.bitCount(scripts) < 2) {
            return word;
        }
        char[] letters = word.toCharArray();
        for (int at = 0; at < letters.length; at++) {
            for (String script : ALIKE) {
                int column = script.indexOf(word.charAt(at));
                if (column >= 0 && target.charAt(column) != '.') {
                    letters[at] = target.charAt(column);
                }
            }
        }
        return new String(letters);
    }
}
