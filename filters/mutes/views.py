"""A view says which marks of a word stream a mute cares about. The stream loses the others."""

from typing import NamedTuple


class View(NamedTuple):
    lost: bytes  # the marks that the stream loses
    has_literals: bool = False  # the stream must have its literals

    def of(self, stream: bytes) -> bytes:
        return stream.translate(_UNDERSCORE_ENDS_A_WORD if ord("#") in self.lost else None, self.lost)


_UNDERSCORE_ENDS_A_WORD = bytes.maketrans(b"=", b">")
# By whether the mute has a lead, a sign and an ending.
VIEWS = {
    (lead, sign, ending): View(b"~!./" * (not lead) + b"#@$^" * (not sign) + b"+%" * (not ending))
    for lead in (False, True)
    for sign in (False, True)
    for ending in (False, True)
}
PLAIN, SIGNED, LITERAL = VIEWS[False, False, False], VIEWS[False, True, False], View(b"", has_literals=True)
