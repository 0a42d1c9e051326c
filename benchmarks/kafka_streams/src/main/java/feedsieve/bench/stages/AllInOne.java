package feedsieve.bench.stages;

import feedsieve.Request;

/** The four stages in one hop. They hand each other records, so only the request is read and only the feed written. */
public record AllInOne(PreScoring preScoring, Visibility visibility, Conversation conversation) implements Stage {
    @Override
    public byte[] apply(byte[] message, long timestampMs) {
        Request request = preScoring.filter(message, timestampMs);
        var shown = visibility.judgeInRounds(request, Scorer.scores(request), preScoring.candidates());
        return conversation.feed(request, shown);
    }
}
