"""Record an RTP (L16) stream that ffmpeg sends through a lossy relay, all on loopback.

python examples/rtp_receiver.py IN OUT [--loss 0.05]
"""

import argparse
import contextlib
import random
import socket
import struct
import subprocess
import threading
from collections.abc import Iterable, Iterator

import numpy as np
import soundfile

import burstmend

LOOPBACK = "127.0.0.1"
TIMEOUT_S = 20
L16_TYPE = 96  # the payload type; a real receiver reads it from the SDP, with the rate and the channels
RTCP_TYPES = range(200, 205)
RTCP_BYE = 203
HEADER = struct.Struct("!BBHII")  # flags, payload type, sequence number, timestamp, source


def listen() -> socket.socket:
    port = socket.socket(type=socket.SOCK_DGRAM)
    port.bind((LOOPBACK, 0))
    port.settimeout(TIMEOUT_S)
    return port


def is_control(datagram: bytes) -> bool:
    return len(datagram) > 1 and datagram[1] in RTCP_TYPES


def leavers(datagram: bytes) -> list[int]:
    """The sources that say goodbye in a control packet, which may have several parts."""
    sources = []
    while len(datagram) >= 8 and is_control(datagram):
        if datagram[1] == RTCP_BYE:
            sources += [int.from_bytes(datagram[4 + 4 * i : 8 + 4 * i]) for i in range(datagram[0] & 0x1F)]
        datagram = datagram[4 + 4 * int.from_bytes(datagram[2:4]) :]
    return sources


def datagrams(port: socket.socket) -> Iterator[bytes]:
    """Until the port falls silent."""
    with contextlib.suppress(TimeoutError):
        while True:
            yield port.recv(65536)


def one_stream(arrivals: Iterable[bytes]) -> Iterator[bytes]:
    """The sound packets of the first sender, until it says goodbye.

    Comfort noise, telephone tones and other senders may share the port. Taken for sound, they would be heard
    as clicks, and their timestamps would pass for jumps.
    """
    sender = None
    for datagram in arrivals:
        if sender in leavers(datagram):
            return
        if len(datagram) < HEADER.size or datagram[0] >> 6 != 2 or datagram[1] & 0x7F != L16_TYPE:
            continue
        source = HEADER.unpack_from(datagram)[-1]
        sender = source if sender is None else sender
        if source == sender:
            yield datagram


def parse_l16(datagram: bytes, channels: int) -> tuple[int, np.ndarray] | None:
    """An RTP packet's timestamp, which counts frames, and its samples. None if it is not such a packet."""
    if len(datagram) < HEADER.size or datagram[0] >> 6 != 2 or is_control(datagram):
        return None
    flags, _, _, timestamp, _ = HEADER.unpack_from(datagram)
    start = HEADER.size + 4 * (flags & 0x0F)  # past the contributing sources
    if flags & 0x10:  # and past an extension
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    payload = datagram[start : len(datagram) - (datagram[-1] if flags & 0x20 else 0)]
    if not payload or len(payload) % (2 * channels):
        return None
    return timestamp, np.frombuffer(payload, ">i2").astype(np.int16).reshape(-1, channels)


def relay(inbox: socket.socket, destination: tuple[str, int], loss: float) -> None:
    """Drop a share `loss` of the sound packets; send as many twice, and as many after their successor."""
    dice = random.Random(0)
    delayed: list[bytes] = []
    for datagram in datagrams(inbox):
        roll = dice.random()
        if is_control(datagram):
            outgoing = [*delayed, datagram]
        elif roll < loss:
            continue
        elif roll < 2 * loss and not delayed:
            delayed = [datagram]
            continue
        else:
            outgoing = [datagram] * (1 + (roll < 3 * loss)) + delayed
        delayed = []
        for packet in outgoing:
            inbox.sendto(packet, destination)
        if leavers(datagram):
            return


def send_with_ffmpeg(path: str, port: int) -> subprocess.Popen[bytes]:
    address = f"rtp://{LOOPBACK}:{port}?rtcpport={port}&localaddr={LOOPBACK}"
    command = ["ffmpeg", "-nostdin", "-v", "error", "-re", "-i", path, "-vn", "-c:a", "pcm_s16be"]
    return subprocess.Popen(
        [*command, "-f", "rtp", "-payload_type", str(L16_TYPE), "-rtpflags", "send_bye", address],
        stdout=subprocess.DEVNULL,
    )


def main(source_path: str, out_path: str, loss: float = 0.05) -> list[burstmend.Repair]:
    info = soundfile.info(source_path)
    with listen() as relay_port, listen() as receiver_port:
        packets = (parse_l16(datagram, info.channels) for datagram in one_stream(datagrams(receiver_port)))
        network = burstmend.from_blocks(filter(None, packets), rate=info.samplerate)
        ordered = network.order_packets(numbering="position", counter_bits=32, latency_ms=60)
        mended = ordered.repair_gaps(latency_ms=40)
        repairs = mended.events.sink_to_list()
        mended.to_soundfile(out_path)

        destination = receiver_port.getsockname()
        threading.Thread(target=relay, args=(relay_port, destination, loss), daemon=True).start()
        with send_with_ffmpeg(source_path, relay_port.getsockname()[1]):
            network.run()
    print(ordered.counters, mended.counters, sep="\n")
    return repairs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source_path", metavar="IN")
    parser.add_argument("out_path", metavar="OUT")
    parser.add_argument("--loss", type=float, default=0.05, help="the share of packets to drop")
    main(**vars(parser.parse_args()))
