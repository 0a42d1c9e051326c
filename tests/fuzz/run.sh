#!/usr/bin/env bash
# Fuzzes the compiled modules against their Python twins, under AddressSanitizer. Needs clang and its runtime.
# What it finds lands in tests/fuzz/found/, which `make test` replays.
set -euo pipefail
cd "$(dirname "$0")/../.."
command -v clang >/dev/null || { echo "make fuzz needs clang (Debian: clang libclang-rt-dev)" >&2; exit 2; }

python=$PWD/.venv/bin/python work=$PWD/build/fuzz
"$python" -m pip install --quiet --disable-pip-version-check atheris
mkdir -p "$work/corpus" tests/fuzz/found
CC=clang LDSHARED="clang -shared" CFLAGS="-g -fsanitize=address,fuzzer-no-link" \
  "$python" setup.py --quiet build --force --build-base "$work" --build-lib "$work/lib"

runtime=$("$python" -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so
# With Python's own allocator, AddressSanitizer would not see past the end of a small object.
PYTHONMALLOC=malloc PYTHONPATH=$work/lib:$PWD LD_PRELOAD=$runtime ASAN_OPTIONS=detect_leaks=0 \
  "$python" -m tests.fuzz.fuzzer "$work/corpus" -max_total_time="${FUZZ_SECONDS:-1200}" -max_len=2048 \
  -artifact_prefix=tests/fuzz/found/ -print_final_stats=1
