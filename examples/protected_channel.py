"""Sound is protected, sent in packets over a channel that loses some, and recovered almost exactly."""

import numpy as np

import burstmend

RATE = 48000
PACKET_FRAMES = 360
LOSE_EVERY = 25


def main() -> float:
    seconds = np.arange(3 * RATE)[:, None] / RATE
    rng = np.random.default_rng(0)
    # The noise is there to show that nothing is being predicted: concealment could not bring it back.
    sound = 0.3 * np.sin(2 * np.pi * np.array([440, 660]) * seconds) + 0.1 * rng.normal(
        size=(len(seconds), 2)
    )
    sound = np.round(32767 * sound.clip(-1, 1)).astype(np.int16)

    microphone = burstmend.from_blocks(np.split(sound, 300), rate=RATE)
    sender = microphone.protect(ratio=0.7, burst_ms=20)  # a packet is 10 ms, so two in a row may go
    sent = sender.sink_to_list()
    microphone.run()

    wire = np.concatenate(sent)
    packets = enumerate(np.split(wire, range(PACKET_FRAMES, len(wire), PACKET_FRAMES)))
    arrivals = ((number, packet) for number, packet in packets if number % LOSE_EVERY not in (10, 11))

    socket = burstmend.from_blocks(arrivals, rate=sender.rate)
    receiver = socket.order_packets().unprotect(ratio=0.7, burst_ms=20)
    heard = receiver.sink_to_list()
    bursts = receiver.events.sink_to_list()
    socket.run()

    error = np.concatenate(heard) - sound.astype(float)
    sdr_db = 10 * np.log10(np.sum(sound.astype(float) ** 2) / np.sum(error**2))
    latency_ms = sender.latency_ms + receiver.latency_ms
    print(f"{len(bursts)} bursts undone; SDR {sdr_db:.0f} dB; latency {latency_ms:.0f} ms")
    return sdr_db


if __name__ == "__main__":
    main()
