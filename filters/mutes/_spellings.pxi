# Part of _words.pyx: tells the few texts for which spellings.py may have other spellings.

cdef inline bint may_have_spellings(Folded folded) noexcept:
    return folded.traits and (folded.traits & READS_TWO_WAYS or mixes_scripts(folded.start, folded.end))


cdef bint mixes_scripts(const uint8_t* at, const uint8_t* end) noexcept:
    """Whether two neighbours in a folded text are of different ones of Latin, Greek and Cyrillic."""
    cdef uint64_t latin, greek, cyrillic
    while at < end:
        latin, greek, cyrillic = between_of_64(at, c"a", c"z"), between_of_64(at, 0xCE, 0xCF), between_of_64(at, 0xD0, 0xD4)
        if latin << 1 & (greek | cyrillic) or greek << 2 & (latin | cyrillic) or cyrillic << 2 & (latin | greek):
            return True
        at += 62  # so that no pair is cut in two
    return False
