package feedsieve.bench.mutes;

import java.util.ArrayList;
import java.util.List;
import org.apache.avro.util.Utf8;

/** A viewer's mutes. One cheap pass clears most texts; only those that hold a piece of a mute are split into words. */
public final class MuteMatcher {
    private final FastFold fold = new FastFold();
    private final List<Needle> needles = new ArrayList<>();
    private final Anchors anchors;

    public MuteMatcher(List<? extends CharSequence> mutes) {
        for (CharSequence mute : mutes) {
            fold.fold(mute instanceof Utf8 utf8 ? utf8 : new Utf8(mute.toString()), Anchors.NONE);
            Needle.addAll(needles, fold.toString());
        }
        anchors = new Anchors(needles);
    }

    public boolean matches(Utf8 text) {
        if (text == null || needles.isEmpty()) {
            return false;
        }
        if (matchesAsSpelled(text)) {
            return true;
        }
        return fold.mayHaveSpellings()
                && Spellings.others(text.toString(), fold.toString()).stream().map(Utf8::new).anyMatch(this::matchesAsSpelled);
    }

    private boolean matchesAsSpelled(Utf8 text) {
        return fold.fold(text, anchors) && matchesExactly(text, fold.toString());
    }

    private boolean matchesExactly(Utf8 text, String folded) {
        String stream = null;
        for (Needle needle : needles) {
            if (!folded.contains(needle.anchor())) {
                continue;
            }
            String haystack;
            if (needle.view() instanceof View.Words words) {
                if (stream == null) {
                    stream = folded.contains("#") ? WordStream.of(folded, Parts.humps(text.toString())) : WordStream.of(folded);
                }
                haystack = words.equals(View.PLAIN) ? words.of(stream) + Parts.of(stream) : words.of(stream);
            } else {
                haystack = needle.view() == View.Literal.ADDRESSES
                        ? Literals.addresses(folded)
                        : Literals.asTyped(folded);
            }
            if (haystack.contains(needle.pattern())) {
                return true;
            }
        }
        return false;
    }
}
