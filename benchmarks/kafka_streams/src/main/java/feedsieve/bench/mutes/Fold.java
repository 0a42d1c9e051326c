package feedsieve.bench.mutes;

import com.ibm.icu.lang.UCharacter;
import com.ibm.icu.text.Normalizer2;
import com.ibm.icu.text.UnicodeSet;
import com.ibm.icu.text.UnicodeSet.SpanCondition;

/** Folds away case, width, accents and invisible characters, as filters/mutes/fold.py does. FastFold is its cache. */
final class Fold {
    static final Normalizer2 NFC = Normalizer2.getNFCInstance();
    static final UnicodeSet MARKS = set("[:M:]");
    static final UnicodeSet TAGS = set("[\\x{E0020}-\\x{E007F}]");
    static final UnicodeSet ACCENTS = set("[[[:M:]&[[:sc=Inherited:][:sc=Cyrillic:]]]-[\\x{20E3}]]");
    static final int MAX_MARKS = 30;

    private static final Normalizer2 NFKD = Normalizer2.getNFKDInstance();
    private static final UnicodeSet KEEPS_MARKS = set("[[:L:]-[[:sc=Latin:][:sc=Greek:][:sc=Cyrillic:][:sc=Common:]]]");
    private static final UnicodeSet DROPPED = new UnicodeSet(
                    "[[:Cf:][:Variation_Selector:][:Emoji_Modifier:]\\x{34F}\\x{115F}\\x{1160}\\x{17B4}\\x{17B5}]")
            // Arabic and Hebrew vowel marks, the tatweel and the hamza on a letter
            .addAll(set("[\u0610-\u061A\u0640\u064B-\u065F\u0670\u06D6-\u06DC\u06DF-\u06E4\u06E7\u06E8\u06EA-\u06ED]"))
            .addAll(set("[\u0591-\u05BD\u05BF\u05C1\u05C2\u05C4\u05C5\u05C7]"))
            .removeAll(TAGS)
            .freeze();
    private static final String ODD_LETTERS = "ıłøđħ’ʼ\u2800ᴀʙᴄᴅᴇꜰɢʜɪᴊᴋʟᴍɴᴏᴘꞯʀꜱᴛᴜᴠᴡʏᴢ"
            + "\u0671\u0649\u06CC\u06A9\u0629\u06BE\u06C1\u06C3\u06D5" + "٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹";
    private static final String PLAIN_LETTERS = "ilodh'' abcdefghijklmnopqrstuvwyz"
            + "\u0627\u064A\u064A\u0643\u0647\u0647\u0647\u0647\u0647" + "01234567890123456789";
    private static final int HIRAGANA_TO_KATAKANA = 0x60;
    private static final int BLACK_FLAG = 0x1F3F4;
    private static final char BREVE = '\u0306';

    static UnicodeSet set(String pattern) {
        return new UnicodeSet(pattern).freeze();
    }

    static String fold(String text) {
        StringBuilder parts = new StringBuilder();
        text.codePoints().forEach(code -> parts.append(decompose(code)));
        return NFC.normalize(withoutAccents(withoutStrayTags(parts)));
    }

    static String decompose(int code) {
        String parts = code == '™' ? " " : NFKD.normalize(Character.toString(code));
        StringBuilder out = new StringBuilder();
        NFKD.normalize(UCharacter.foldCase(parts, true)).codePoints().forEach(part -> {
            int odd = ODD_LETTERS.indexOf(part);
            if (part == 'œ' || part == 'æ') {
                out.append(part == 'œ' ? "oe" : "ae");
            } else if (part >= 0x30A1 && part <= 0x30F6 || part == 0x30FD || part == 0x30FE) {
                out.appendCodePoint(part - HIRAGANA_TO_KATAKANA);
            } else if (!DROPPED.contains(part)) {
                out.appendCodePoint(odd < 0 ? part : PLAIN_LETTERS.charAt(odd));
            }
        });
        return out.toString();
    }

    // Tag characters are invisible, but after a black flag they say which flag it is.
    private static String withoutStrayTags(CharSequence text) {
        StringBuilder out = new StringBuilder();
        boolean inFlag = false;
        for (int code : text.codePoints().toArray()) {
            boolean isTag = TAGS.contains(code);
            inFlag = isTag ? inFlag : code == BLACK_FLAG;
            if (!isTag || inFlag) {
                out.appendCodePoint(code);
            }
        }
        return out.toString();
    }

    private static StringBuilder withoutAccents(String text) {
        StringBuilder out = new StringBuilder();
        for (int at = 0; at < text.length(); ) {
            int start = MARKS.span(text, at, SpanCondition.NOT_CONTAINED);
            out.append(text, at, start);
            at = MARKS.span(text, start, SpanCondition.SIMPLE);
            int base = start == 0 ? ' ' : text.codePointBefore(start);
            for (int mark : text.substring(start, at).codePoints().limit(MAX_MARKS).toArray()) {
                if (KEEPS_MARKS.contains(base) || !ACCENTS.contains(mark)) {
                    out.appendCodePoint(mark);
                } else if (base == 'и' && mark == BREVE) {
                    int letter = out.lastIndexOf("и");
                    out.setCharAt(letter, 'й');
                    base = 'й';
                }
            }
        }
        return out;
    }
}
