"""The file sink. For any other, streamz's own `sink(callable)` takes our blocks as they are."""

import os
from collections.abc import Awaitable
from dataclasses import replace
from typing import Any

from streamz import Stream
from streamz.sinks import Sink

from burstmend._files.atomic import refuse_existing, refuse_same_file
from burstmend._sound import SoundInfo, Writer, open_writer
from burstmend._sound.targets import choose_container
from burstmend.operators._samples import SampleFormat

from .lifecycle import upstream_of
from .node import BlockNode, Marks, Outputs, unpack
from .protection import protect


class to_soundfile(BlockNode, Sink):
    """Writes a file that appears when the stream is finished, whole, or not at all.

    It keeps the source's sample format and metadata as far as the suffix allows.
    """

    def __init__(
        self,
        upstream: Stream,
        path: str | os.PathLike[str],
        *,
        rate: float | None = None,
        overwrite: bool = False,
        raw: str | None = None,
        stream_name: str | None = None,
    ) -> None:
        self._path, self._overwrite, self._raw = path, overwrite, raw
        self._writer: Writer | None = None
        self._channels: int | None = None
        for node in [upstream, *upstream_of(upstream)]:
            if isinstance(getattr(node, "path", None), str | os.PathLike):
                refuse_same_file(node.path, path)
        if not overwrite:
            refuse_existing(path)  # now, as a live source's first block may be long in coming
        super().__init__(upstream, rate=rate, stream_name=stream_name)
        self.known_rate()

    def process(self, element: Any, marks: Marks) -> Outputs:
        block = unpack(element, self._channels)[0]
        if self._writer is None:
            self._writer, self._channels = self._open(self.info_of(block)), block.shape[1]
        self._writer.write(block)
        return ()

    def end_of_stream(self) -> list[Awaitable[Any]]:
        if not self._ended:
            empty = SoundInfo(round(self.known_rate()), 1, SampleFormat.from_dtype("float32"))
            self._writer = self._writer or self._open(self.sound_info or empty)
            sender = next((node for node in upstream_of(self) if isinstance(node, protect)), None)
            if sender and self._writer.info.protection:
                self._writer.set_protection(sender.final_header())
            self._writer.close()
            self._end()
        return []

    def stream_failed(self) -> None:
        if not self._ended:
            if self._writer:
                self._writer.abort()
            self._end()

    def _open(self, info: SoundInfo) -> Writer:
        if choose_container(self._path, info, self._raw) == "RAW":
            info = replace(info, protection=None)  # whoever asks for no header passes the parameters on
        return open_writer(self._path, info, overwrite=self._overwrite, raw=self._raw)

    def _end(self) -> None:
        self._ended = True
        self.destroy()
