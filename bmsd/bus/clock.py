"""The live clock: Unix time as it was at start, carried on by a clock that cannot step."""

import functools
import sys
import time

# Each of these goes on through a suspend, so that a night asleep is a gap and not an instant.
if sys.platform == "linux":
    _elapsed_s = functools.partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    _elapsed_s = functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC)
else:
    _elapsed_s = time.monotonic

_ORIGIN_S = time.time() - _elapsed_s()


def now() -> float:
    """Seconds since 1970. Setting the system's clock while bmsd runs does not move it."""
    return _ORIGIN_S + _elapsed_s()
