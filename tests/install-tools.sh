#!/usr/bin/env bash
# Installs the programs that some tests drive, where they are missing and apt can be used: those named, or else all.
set -euo pipefail

missing=()
# redis-server is for the TLS tests: the one in the `local` extra is built without TLS.
for pair in redis-server:redis-server kcat:kcat curl:curl promtool:prometheus chromium:chromium javac:default-jdk-headless mvn:maven npx:npm; do
  (($# == 0)) || [[ " $* " == *" ${pair%%:*} "* ]] || continue
  command -v "${pair%%:*}" >/dev/null || missing+=("${pair##*:}")
done
((${#missing[@]})) || exit 0

as_root=(env)
((EUID == 0)) || as_root=(sudo --non-interactive env)
if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
  echo "Installing ${missing[*]}..."
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
else
  echo "Some tests may fail until you install: ${missing[*]}" >&2
fi
