"""Bytes from a file or a pipe, with look-ahead on both."""

import io
import os
import shutil
import stat
import sys
import tempfile

from .problems import AnyPath, descriptor_of

STANDARD_INPUT = "standard input"
_PIPE_READ_BYTES = 1 << 20


def input_name(path: AnyPath) -> str:
    return STANDARD_INPUT if path == "-" else os.fspath(path)


def open_input(path: AnyPath) -> io.BufferedReader:
    return open(descriptor_of(sys.stdin), "rb", closefd=False) if path == "-" else open(path, "rb")


class Source:
    """`size` is None for a pipe, which cannot `seek`."""

    def __init__(self, file: io.BufferedReader | io.BufferedRandom, name: str) -> None:
        self.file, self.name = file, name
        status = os.fstat(file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) and file.tell() == 0 else None
        self.position = 0
        self._ahead = bytearray()

    def seek(self, position: int) -> None:
        self.position = self.file.seek(position)

    def peek(self, count: int, skip: int = 0) -> bytes:
        """`count` bytes from `skip` bytes on, fewer only at the end. They stay unread."""
        if self.size is not None:
            if self.position + skip >= self.size:
                return b""
            self.file.seek(self.position + skip)
            data = self.file.read(min(count, self.size))
            self.file.seek(self.position)
            return data
        while len(self._ahead) < skip + count and (more := self.file.read1(_PIPE_READ_BYTES)):
            self._ahead += more
        return bytes(self._ahead[skip : skip + count])

    def read(self, count: int) -> bytes:
        data = self.peek(count)
        del self._ahead[:count]
        self.position += len(data)
        if self.size is not None:
            self.seek(self.position)
        return data

    def read_arrived(self, buffer: memoryview) -> int:
        """Fill as much of `buffer` as takes no more than one wait; 0 at the end."""
        if self._ahead:
            count = min(len(buffer), len(self._ahead))
            buffer[:count] = self._ahead[:count]
            del self._ahead[:count]
        elif self.size is None:
            # readinto1 would wait for more even though it has some bytes buffered.
            data = self.file.read1(min(len(buffer), _PIPE_READ_BYTES))
            buffer[: (count := len(data))] = data
        else:
            count = self.file.readinto(buffer)
        self.position += count
        return count

    def spool(self, head: bytes = b"") -> io.BufferedRandom:
        """`head` and all that is unread, in a nameless file, for decoders that must seek."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            copy.write(head + self._ahead)
            shutil.copyfileobj(self.file, copy)
            copy.seek(0)
        except BaseException:
            copy.close()
            raise
        return copy
