"""A plain, slow docs/reference/filters.md, with a dict for each post. It shares no code with feedsieve."""
