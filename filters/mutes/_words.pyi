from feedsieve.filters.mutes.words import word_streams as word_streams
