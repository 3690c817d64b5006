"""Memory over a long stream of 20 ms packets that are lost, swapped and doubled, and whose counter wraps.

The first row, before any packet, is the baseline.
"""

import argparse
import resource
import sys
import time

import numpy as np
from live_common import bursty_losses, print_header, print_row
from streamz import Stream
from threadpoolctl import threadpool_limits

import burstmend
from burstmend.operators._simulate.signals import plucked_chords

RATE, PACKET_FRAMES, PACKETS_PER_MINUTE = 16000, 320, 3000


def arrivals(minute, rng):
    """One minute's packet numbers, as the network delivers them."""
    numbers = minute * PACKETS_PER_MINUTE + np.flatnonzero(~bursty_losses(PACKETS_PER_MINUTE, rng))
    numbers = np.repeat(numbers, 1 + (rng.random(len(numbers)) < 0.01))
    return numbers[np.argsort(numbers + rng.exponential(0.5, len(numbers)))].tolist()


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    sound = np.round(32767 * plucked_chords(400 * PACKET_FRAMES, RATE, rng)).astype(np.int16)
    packets, network = np.split(sound, 400), Stream()
    ordered = network.order_packets(rate=RATE, counter_bits=16, latency_ms=40)
    mended = ordered.repair_gaps(latency_ms=20)
    for output in ordered.events, mended.gaps, mended.events, mended:
        output.sink(lambda _: None)

    print_header("minutes", "lost", "late", "duplicate", "peak memory", "live Python objects", "CPU time")
    start = time.process_time()
    for minute in range(options.minutes + 1):
        if minute % 10 == 0 or minute in (1, options.minutes):
            counters, seconds = ordered.counters, time.process_time() - start
            memory = f"{peak_mib():.1f} MiB", sys.getallocatedblocks()
            print_row(minute, counters.lost, counters.late, counters.duplicate, *memory, f"{seconds:.0f} s")
        for number in arrivals(minute, rng) if minute < options.minutes else ():
            network.emit((number % 2**16, packets[number % len(packets)]))
    burstmend.finish(network)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
