"""Sources. Unlike streamz's own, they emit from the caller's thread, so that errors reach the caller."""

import asyncio
import os
from collections.abc import AsyncIterable, Awaitable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from streamz import Stream

from burstmend._sound import Reader, SoundInfo, open_reader
from burstmend.operators._engine.settings import check_number
from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import SampleFormat

from .lifecycle import downstream_of, fail, finish, guard_queues
from .node import BlockNode, Marks, Outputs


class from_blocks(Stream):
    """Emits each block of an iterable, then ends the stream. `run()` does it all, once."""

    sound_info: SoundInfo | None = None

    def __init__(
        self,
        blocks: Iterable[Any] | AsyncIterable[Any],
        *,
        rate: float,
        asynchronous: bool | None = None,
        stream_name: str | None = None,
    ) -> None:
        check_number("the rate", rate, positive=True)
        if not isinstance(blocks, Iterable) and not asynchronous:
            raise ParameterError("blocks must be iterable, or asynchronously so with asynchronous=True")
        super().__init__(asynchronous=asynchronous or None, stream_name=stream_name)
        self.rate, self._blocks = rate, blocks
        self._resource: AbstractContextManager[Any] = nullcontext()
        self._stopped = self._has_run = False

    def run(self) -> Awaitable[None] | None:
        """Push everything through the graph and finish it. In an asynchronous graph, await the result."""
        if self._has_run:
            raise ParameterError("this source has run already")
        self._has_run = True
        guard_queues(downstream_of(self))
        if self.asynchronous:
            return self._run_on_loop()
        assert isinstance(self._blocks, Iterable)
        with self._resource:
            try:
                for block in self._blocks:
                    self.emit(block)
                    if self._stopped:
                        break
            except BaseException:
                fail(self)
                raise
            return finish(self)

    def start(self) -> None:
        """Lets `start()` on any node below run a synchronous graph."""
        if self.asynchronous:
            raise ParameterError("in an asynchronous graph, await the source's run()")
        self.run()

    def stop(self) -> None:
        """End the stream after the block under way."""
        self._stopped = True

    async def _run_on_loop(self) -> None:
        async def each(blocks: Iterable[Any]) -> AsyncIterable[Any]:
            for block in blocks:
                yield block
                await asyncio.sleep(0)  # other tasks get their turn even if no node waits

        with self._resource:
            try:
                async for block in each(self._blocks) if isinstance(self._blocks, Iterable) else self._blocks:
                    await self.emit(block)
                    if self._stopped:
                        break
            except BaseException:
                fail(self)
                raise
            await finish(self)  # type: ignore[misc]


class from_soundfile(from_blocks):
    """Emits a recording as (frames, channels) blocks of the narrowest type that holds it exactly.

    `raw` ("s16le" and the like), `rate` and `channels` describe input that has no header.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | Reader,
        *,
        block_frames: int = 65536,
        raw: str | None = None,
        rate: int | None = None,
        channels: int | None = None,
        asynchronous: bool | None = None,
        stream_name: str | None = None,
    ) -> None:
        check_number("block_frames", block_frames, positive=True)
        reader = (
            path if isinstance(path, Reader) else open_reader(path, raw=raw, rate=rate, channels=channels)
        )
        blocks = reader.blocks(block_frames)
        super().__init__(blocks, rate=reader.info.rate, asynchronous=asynchronous, stream_name=stream_name)
        self.sound_info, self._resource, self.path = reader.info, reader, path


class deinterleave(BlockNode):
    """Turns flat interleaved blocks into (frames, channels), wherever they were cut. Bytes need `dtype`."""

    def __init__(
        self,
        upstream: Stream,
        channels: int,
        *,
        dtype: DTypeLike | None = None,
        stream_name: str | None = None,
    ) -> None:
        check_number("channels", channels, positive=True)
        self._channels, self._rest = channels, b""
        self._dtype = None if dtype is None else SampleFormat.from_dtype(dtype).dtype
        super().__init__(upstream, stream_name=stream_name)

    def process(self, element: Any, marks: Marks) -> Outputs:
        if not isinstance(element, bytes | bytearray | memoryview):
            element = np.asarray(element)
            self._dtype = element.dtype if self._dtype is None else self._dtype
            if element.ndim != 1 or element.dtype != self._dtype:
                raise ParameterError(
                    f"expected a flat block of {self._dtype}, not {element.shape} of {element.dtype}"
                )
            element = element.tobytes()
        elif self._dtype is None:
            raise ParameterError("deinterleave needs dtype= to read bytes")
        data = self._rest + bytes(element)
        whole = len(data) - len(data) % (self._channels * self._dtype.itemsize)
        self._rest = data[whole:]
        self.taken, self.passed = self.passed + len(data), self.passed + whole
        if whole:
            samples = np.frombuffer(data, self._dtype, whole // self._dtype.itemsize)
            yield samples.astype(self._dtype.newbyteorder("=")).reshape(-1, self._channels), None

    def flush(self) -> Outputs:
        """A last frame that was cut short is completed, with its absent samples masked as lost."""
        if self._dtype is not None and (count := len(self._rest) // self._dtype.itemsize):
            frame = np.zeros((1, self._channels), self._dtype.newbyteorder("="))
            frame[0, :count] = np.frombuffer(self._rest, self._dtype, count)
            yield np.ma.masked_array(frame, np.arange(self._channels) >= count), None


class reblock(BlockNode):
    """Cuts a stream of (frames, channels) arrays into blocks of one size; the last may be shorter."""

    def __init__(self, upstream: Stream, block_frames: int) -> None:
        self._block_frames = block_frames
        self._rest: np.ndarray | None = None
        super().__init__(upstream)

    def process(self, element: Any, marks: Marks) -> Outputs:
        held = element if self._rest is None else np.concatenate([self._rest, element])
        whole = len(held) - len(held) % self._block_frames
        self._rest = held[whole:]
        return [
            (held[start : start + self._block_frames], None) for start in range(0, whole, self._block_frames)
        ]

    def flush(self) -> Outputs:
        return [] if self._rest is None or not len(self._rest) else [(self._rest, None)]
