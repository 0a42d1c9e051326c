package feedsieve.bench.mutes;

import java.util.Arrays;
import java.util.List;

/**
 * An Aho-Corasick automaton that tells whether a text may hold an anchor. Characters share 64 classes, so the table is
 * quick to build and stays in cache; the price is a rare false yes.
 */
final class Anchors {
    private static final int CLASSES = 64;
    /** A state that is never left, so a scan need look only at its last. */
    static final int FOUND = CLASSES;
    static final Anchors NONE = new Anchors(List.of());

    /** A state is the index of its row, and the root is 0. */
    private final int[] next;

    Anchors(List<Needle> needles) {
        int states = 2;
        for (Needle needle : needles) {
            states += needle.anchor().length();
        }
        next = new int[states * CLASSES];
        Arrays.fill(next, FOUND, FOUND + CLASSES, FOUND);
        int used = 2 * CLASSES;
        for (Needle needle : needles) {
            used = insert(needle.anchor(), used);
        }
        fillInFallbacks(used / CLASSES);
    }

    int step(int state, char c) {
        return next[state + classOf(c)];
    }

    private static int classOf(char c) {
        return c & 31 | (127 - c) >>> 31 << 5;
    }

    private int insert(String anchor, int used) {
        int state = 0;
        for (int at = 0; at < anchor.length() && state != FOUND; at++) {
            int edge = state + classOf(anchor.charAt(at));
            if (at == anchor.length() - 1) {
                next[edge] = FOUND;
            } else if (next[edge] == 0) {
                next[edge] = used;
                used += CLASSES;
            }
            state = next[edge];
        }
        return used;
    }

    // Breadth first, so that a state's fallback is complete before the state borrows from it.
    private void fillInFallbacks(int states) {
        int[] queue = new int[states];
        int[] fallbacks = new int[states];
        for (int head = 0, tail = 1; head < tail; head++) {
            int state = queue[head];
            for (int c = 0; c < CLASSES; c++) {
                int child = next[state + c];
                int borrowed = state == 0 ? 0 : next[fallbacks[head] + c];
                if (child == 0 || borrowed == FOUND) {
                    next[state + c] = borrowed;
                } else if (child != FOUND) {
                    queue[tail] = child;
                    fallbacks[tail++] = borrowed;
                }
            }
        }
    }
}
