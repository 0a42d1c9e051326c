from feedsieve.schemas.general import DocumentWriter as DocumentWriter
from feedsieve.schemas.general import Plan as Plan
from feedsieve.schemas.general import splice as splice
from feedsieve.schemas.general import string_array as string_array
from feedsieve.schemas.slow_resolver import Resolver as Resolver

def outline(data: bytes) -> tuple[int, int]: ...
def count_members(value: object) -> int: ...
