# Part of _words.pyx: the search of search.py. The screen also says which views a text can match in.

@cython.final
cdef class ViewSearch:
    cdef list patterns, groups, words
    cdef bint has_literals
    cdef uint8_t is_kept[256]
    cdef uint8_t seen_as[256]
    cdef Automaton automaton  # made when a text first needs it

    def __cinit__(self, view):
        self.patterns, self.groups, self.words = [], [], []
        self.has_literals = view.has_literals
        memset(self.is_kept, 1, 256)
        memcpy(self.seen_as, <const char*>EVERY_BYTE, 256)
        for mark in <bytes?>view.lost:
            self.is_kept[<uint8_t>mark] = 0
        self.seen_as[<uint8_t>c"="] = c"=" if self.is_kept[<uint8_t>c"#"] else c">"

    cdef int add_hits(self, const uint8_t* at, const uint8_t* end, Buffer viewed, dict word_by_group) except -1:
        cdef uint8_t* start = <uint8_t*>viewed.reserve(end - at + 1)
        cdef uint8_t* out = start
        cdef uint8_t byte
        for byte in at[: end - at]:
            out[0] = self.seen_as[byte]
            out += self.is_kept[byte]
        if self.automaton is None:
            self.automaton = Automaton(self.patterns, self.groups)
        for _, index in self.automaton.hits_in(start, out):
            group, word = self.groups[index], self.words[index]
            word_by_group[group] = min(word, word_by_group.get(group, word))
        return 0


cdef bytes EVERY_BYTE = bytes(range(256))


def search(list patterns not None, bytes texts not None, const int64_t[::1] spans):
    cdef dict places = {}
    cdef list searches = [], screened = [], tags = []
    cdef ViewSearch one
    cdef int place, views, with_literals = 0
    for view, pattern, group, word in patterns:
        place = places.setdefault(view, len(searches))
        if place == len(searches):
            searches.append(ViewSearch(view))
        one = searches[place]
        one.patterns.append(pattern), one.groups.append(group), one.words.append(word)
        screened.append(pattern), tags.append(1 << place)
        with_literals |= one.has_literals << place

    cdef Screen screen = Screen(screened, tags)
    cdef Writer writer = Writer()
    cdef Buffer viewed = Buffer()
    cdef list groups = [], indexes = [], words = []
    cdef dict word_by_group
    cdef Py_ssize_t index
    cdef const uint8_t* stream
    for index in range(spans.shape[0]):
        writer.folded.read(texts, spans[index])
        views = screen.tags_in(writer.folded.start, writer.folded.end)
        if not views:
            continue
        writer.size, word_by_group = 0, {}
        writer.add_folded(views & with_literals)
        stream = <const uint8_t*>writer.stream.start
        for place in range(len(searches)):
            if views >> place & 1:
                (<ViewSearch>searches[place]).add_hits(stream, stream + writer.size, viewed, word_by_group)
        for group, word in word_by_group.items():
            groups.append(group), indexes.append(index), words.append(word)
    return np.array(groups, np.int64), np.array(indexes, np.int64), np.array(words, np.int64)
