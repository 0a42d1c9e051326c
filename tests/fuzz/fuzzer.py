"""libFuzzer's entry point. run.sh builds and starts this."""

import sys
from pathlib import Path

import atheris

from feedsieve.schemas.wire import _scan
from tests.fuzz.oracles import check_input, seeds

assert "build/fuzz" in _scan.__file__, "this is not the build with AddressSanitizer"
for number, seed in enumerate(seeds()):
    Path(sys.argv[1], f"seed-{number}").write_bytes(seed)
atheris.Setup(sys.argv, check_input)
atheris.Fuzz()
