from feedsieve.filters.mutes.words import Screen as Screen
from feedsieve.filters.mutes.words import word_streams as word_streams
