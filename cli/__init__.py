"""The `feedsieve` command."""

import signal
import sys

# SIGHUP asks a worker to reload. It must not kill one that is still importing, so this comes before any other module.
if sys.argv[1:2] == ["worker"]:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
