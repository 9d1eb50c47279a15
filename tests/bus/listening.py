from bmsd.bus.frames import concatenate
from tests.support import wait_for


def take(bus, count):
    """At least so many frames from a live bus."""
    batches = []
    wait_for(lambda: batches.append(bus.take()) or sum(map(len, batches)) >= count)
    return concatenate(batches)
