# Part of _words.pyx: the search of search.py. The screen also says which views a text can match in.

@cython.final
cdef class ViewSearch:
    cdef list patterns, groups, words
    cdef TextView view
    cdef Automaton automaton  # made when a text first needs it

    def __cinit__(self, view):
        self.patterns, self.groups, self.words, self.view = [], [], [], TextView(view)

    cdef int add_hits(self, Writer writer, Buffer viewed, dict word_by_group) except -1:
        cdef Py_ssize_t length = self.view.write(writer, viewed)
        if self.automaton is None:
            self.automaton = Automaton(self.patterns, self.groups)
        for _, index in self.automaton.hits_in(<const uint8_t*>viewed.start, <const uint8_t*>viewed.start + length):
            group, word = self.groups[index], self.words[index]
            word_by_group[group] = min(word, word_by_group.get(group, word))
        return 0


@cython.final
cdef class Search:
    cdef list searches
    cdef int with_literals
    cdef Screen screen
    cdef Writer writer
    cdef Buffer viewed
    cdef dict word_by_group  # of the text at hand

    def __cinit__(self, list patterns):
        cdef dict places = {}
        cdef list screened = [], tags = []
        cdef ViewSearch one
        cdef int place
        self.searches, self.writer, self.viewed, self.word_by_group = [], Writer(), Buffer(), {}
        for view, pattern, group, word in patterns:
            place = places.setdefault(view, len(self.searches))
            if place == len(self.searches):
                self.searches.append(ViewSearch(view))
            one = self.searches[place]
            one.patterns.append(pattern), one.groups.append(group), one.words.append(word)
            screened.append(pattern), tags.append(1 << place)
            self.with_literals |= one.view.has_literals << place
        self.screen = Screen(screened, tags)

    cdef inline int look_at(self, bytes texts, int64_t span) except -1:
        """Adds a text's matches to word_by_group. It gives 0 if the screen has ruled them out."""
        self.writer.folded.read(texts, span)
        cdef int views = self.screen.tags_in(self.writer.folded.start, self.writer.folded.end)
        return self.search_views(texts, span, views) if views else 0

    cdef int search_views(self, bytes texts, int64_t span, int views) except -1:
        cdef int place
        self.writer.size = 0
        self.writer.add_folded(texts, span, views & self.with_literals)
        for place in range(len(self.searches)):
            if views >> place & 1:
                (<ViewSearch>self.searches[place]).add_hits(self.writer, self.viewed, self.word_by_group)
        return 1

    cdef int look_at_spellings(self, bytes texts, int64_t span) except -1:
        """This is for the text that was looked at last."""
        cdef Folded folded = self.writer.folded
        cdef bytes spelling, text = texts[span >> 32 : (span >> 32) + (span & 0xFFFFFFFFLL)]
        for one in other_spellings(text.decode(), folded.start[: folded.end - folded.start].decode()):
            spelling = one.encode()
            self.look_at(spelling, len(spelling))
        return 1


def search(list patterns not None, bytes texts not None, const int64_t[::1] spans):
    cdef Search search = Search(patterns)
    cdef Folded folded = search.writer.folded
    cdef list groups = [], indexes = [], words = []
    cdef Py_ssize_t index
    cdef bint may_match
    for index in range(spans.shape[0]):
        may_match = search.look_at(texts, spans[index])
        if may_have_spellings(folded):
            may_match = search.look_at_spellings(texts, spans[index])
        if may_match:
            for group, word in search.word_by_group.items():
                groups.append(group), indexes.append(index), words.append(word)
            search.word_by_group.clear()
    return np.array(groups, np.int64), np.array(indexes, np.int64), np.array(words, np.int64)
