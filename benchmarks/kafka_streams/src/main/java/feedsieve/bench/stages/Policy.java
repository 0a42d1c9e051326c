package feedsieve.bench.stages;

import feedsieve.SensitiveMedia;

/** The default visibility policy, config/policy.toml, for one viewer. Both fields may be null. */
record Policy(SensitiveMedia sensitiveMedia, String country) {
    enum Action { ALLOW, WARN, DROP }

    private static final String WITHHELD = "withheld:";

    Action action(String label, boolean inNetwork) {
        if (label.startsWith(WITHHELD)) {
            boolean here = country != null && !country.isEmpty()
                    && label.substring(WITHHELD.length()).equalsIgnoreCase(country);
            return here ? Action.DROP : Action.ALLOW;
        }
        if (label.startsWith("list:")) {
            return Action.ALLOW;
        }
        if (!inNetwork) {
            return Action.DROP;
        }
        Action sensitive = sensitiveMedia == SensitiveMedia.hide ? Action.DROP : Action.WARN;
        return switch (label) {
            case "deleted", "spam", "violence", "harassment", "hate", "self_harm", "child_safety",
                    "policy_violation", "author_suspended" -> Action.DROP;
            case "nsfw" -> sensitiveMedia == SensitiveMedia.show ? Action.ALLOW : sensitive;
            case "gore" -> sensitive;
            default -> Action.ALLOW;
        };
    }
}
