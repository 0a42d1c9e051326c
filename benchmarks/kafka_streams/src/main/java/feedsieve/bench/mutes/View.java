package feedsieve.bench.mutes;

/** Which marks a mute cares about. It is looked for in a word stream that has lost the others. */
record View(boolean signs, boolean endings) {
    static final View PLAIN = new View(false, false);
    static final View SIGNED = new View(true, false);

    String of(String stream) {
        char[] out = new char[stream.length()];
        int length = 0;
        for (int at = 0; at < stream.length(); at++) {
            char c = stream.charAt(at);
            boolean wanted = switch (c) {
                case '#', '@', '$', '^' -> signs;
                case '+', '%' -> endings;
                default -> true;
            };
            if (wanted) {
                out[length++] = c == '=' && !signs ? '>' : c;
            }
        }
        return new String(out, 0, length);
    }
}
