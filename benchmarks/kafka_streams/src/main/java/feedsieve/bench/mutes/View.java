package feedsieve.bench.mutes;

/** The form of a text that a mute is looked for in. */
sealed interface View {
    Words PLAIN = new Words(false, false, false);
    Words SIGNED = new Words(false, true, false);

    enum Literal implements View { ADDRESSES, AS_TYPED }

    /** A word stream that has lost the marks that the mute does not care about. */
    record Words(boolean leads, boolean signs, boolean endings) implements View {
        String of(String stream) {
            char[] out = new char[stream.length()];
            int length = 0;
            for (int at = 0; at < stream.length(); at++) {
                char c = stream.charAt(at);
                boolean wanted = switch (c) {
                    case '~', '!', '.', '/' -> leads;
                    case '#', '@', '$', '^' -> signs;
                    case '+', '%' -> endings;
                    case ':', ';' -> false;
                    default -> true;
                };
                if (wanted) {
                    out[length++] = c == '=' && !signs ? '>' : c;
                }
            }
            return new String(out, 0, length);
        }
    }
}
