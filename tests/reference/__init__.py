"""A plain, slow implementation of docs/filters.md, with a dict for each post. It shares no code with feedsieve."""
