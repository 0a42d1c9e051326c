# Part of _words.pyx: the Automaton of automaton.py.

cdef struct State:
    int32_t fallback
    int32_t output  # the first pattern that ends here or else at the nearest fallback, or NONE
    int32_t branches  # where its 256 children start in the table of branches, or NONE
    int32_t byte  # leads to the state after this one, or is NONE. Most states have no other child.

cdef struct Pattern:
    const uint8_t* start
    Py_ssize_t length
    int32_t group
    int32_t state
    int32_t next_output  # another pattern that ends wherever this one does, or NONE

cdef enum:
    NONE = -1


@cython.final
cdef class Automaton:
    cdef Buffer state_buffer, branch_buffer, pattern_buffer, mark_buffer
    cdef int64_t* marks
    cdef int64_t next_text
    cdef State* states
    cdef int32_t* branches
    cdef Pattern* patterns
    cdef int32_t state_count, branch_count, pattern_count, group_count

    def __cinit__(self, patterns, groups):
        cdef tuple held = tuple(patterns)
        cdef bytes pattern
        cdef int32_t index, size = 1 + sum(map(len, held))
        self.state_buffer, self.branch_buffer, self.pattern_buffer = Buffer(), Buffer(), Buffer()
        self.states = <State*>self.state_buffer.reserve(sizeof(State) * size)
        self.patterns = <Pattern*>self.pattern_buffer.reserve(sizeof(Pattern) * (len(held) + 1))
        self.states[0] = State(0, NONE, NONE, NONE)
        self.state_count, self.pattern_count = 1, len(held)
        self.add_branches(0)
        # Last first, so that of equal patterns the first heads the list.
        for index in reversed(range(self.pattern_count)):
            pattern = held[index]
            if not pattern or groups[index] < 0:
                raise ValueError("a pattern is empty, or its group is negative")
            self.patterns[index] = Pattern(<const uint8_t*>pattern, len(pattern), groups[index], 0, NONE)
            self.group_count = max(self.group_count, self.patterns[index].group + 1)
            self.insert(index)
        self.link_fallbacks()
        self.mark_buffer, size = Buffer(), sizeof(int64_t) * (self.pattern_count + self.group_count + 1)
        self.marks = <int64_t*>memset(self.mark_buffer.reserve(size), NONE, size)

    cdef int add_branches(self, int32_t state) except -1:
        self.branches = <int32_t*>self.branch_buffer.reserve(sizeof(int32_t) * (self.branch_count + 256))
        memset(self.branches + self.branch_count, 0, sizeof(int32_t) * 256)
        self.states[state].branches = self.branch_count
        self.branch_count += 256
        return 0

    cdef int insert(self, int32_t index) except -1:
        cdef Pattern* pattern = &self.patterns[index]
        cdef int32_t state = 0, child
        cdef uint8_t byte
        for byte in pattern.start[: pattern.length]:
            child = self.child(state, byte)
            if not child:
                child = self.state_count
                self.state_count += 1
                self.states[child] = State(0, NONE, NONE, NONE)
                if state and child == state + 1:
                    self.states[state].byte = byte
                else:
                    if self.states[state].branches == NONE:
                        self.add_branches(state)
                    self.branches[self.states[state].branches + byte] = child
            state = child
        pattern.next_output, self.states[state].output = self.states[state].output, index
        return 0

    cdef int link_fallbacks(self) except -1:
        """Depth by depth, so that a state's fallback is complete before it."""
        cdef Buffer buffer = Buffer()
        cdef int32_t* growing = <int32_t*>buffer.reserve(sizeof(int32_t) * (self.pattern_count + 1))
        cdef int32_t index, kept, fallback, depth = 0, count = self.pattern_count
        cdef Pattern* pattern
        cdef State* state
        for index in range(count):
            growing[index] = index
        while count:
            kept = 0
            for index in growing[:count]:
                pattern = &self.patterns[index]
                fallback = self.step(self.states[pattern.state].fallback, pattern.start[depth]) if depth else 0
                pattern.state = self.child(pattern.state, pattern.start[depth])
                state = &self.states[pattern.state]
                state.fallback = fallback
                if state.output == NONE:
                    state.output = self.states[fallback].output
                if depth + 1 < pattern.length:
                    growing[kept] = index
                    kept += 1
                elif pattern.next_output == NONE:
                    pattern.next_output = self.states[fallback].output
            count, depth = kept, depth + 1
        return 0

    cdef inline int32_t child(self, int32_t state, uint8_t byte) noexcept:
        if self.states[state].byte == byte:
            return state + 1
        return 0 if self.states[state].branches == NONE else self.branches[self.states[state].branches + byte]

    cdef inline int32_t step(self, int32_t state, uint8_t byte) noexcept:
        cdef int32_t child
        while state:
            child = self.child(state, byte)
            if child:
                return child
            state = self.states[state].fallback
        return self.branches[byte]

    def find(self, bytes stream not None):
        cdef const uint8_t* start = stream
        return np.array(self.hits_in(start, start + len(stream)), np.int64).reshape(-1, 2)

    cdef list hits_in(self, const uint8_t* at, const uint8_t* end):
        # The last text in which each pattern and each group was found. Texts are counted on from call to call.
        cdef int64_t* pattern_text = self.marks
        cdef int64_t* group_text = pattern_text + self.pattern_count
        cdef int64_t first_text = self.next_text, text = first_text
        cdef int32_t index, state = 0
        cdef const int32_t* first = self.branches
        cdef list hits = []
        cdef uint8_t byte
        for byte in at[: end - at]:
            text += byte == 0
            if not (state | first[byte]):
                continue
            state = self.step(state, byte)
            index = self.states[state].output
            while index != NONE and pattern_text[index] != text:
                pattern_text[index] = text
                if group_text[self.patterns[index].group] != text:
                    group_text[self.patterns[index].group] = text
                    hits.append((text - first_text, index))
                index = self.patterns[index].next_output
        self.next_text = text + 1
        return hits
