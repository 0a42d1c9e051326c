class PatchyAuthors:
    """Has no answer for one author in ten, which degrades the feed."""

    async def countries(self, author_ids):
        return {author: "DE" for author in author_ids if author % 10}

    async def engagement(self, author_ids):
        return dict.fromkeys(author_ids)
