"""Teaches streamz's own nodes to end, to keep their order, and to hand errors back.

streamz has no hook for any of this, so an adapter wraps methods of its node and reads its private buffers.
All such use is in this file. It is why setup.cfg bounds the version of streamz.
"""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from typing import Any
from weakref import WeakSet

from streamz import Stream, core, sources

from burstmend.operators._errors import ParameterError, warn_caller

from .topology import heads_of, sample_inputs_of, walk

Waits = list[Awaitable[Any]]

_POLL_S = 0.001

ended_nodes: WeakSet[Stream] = WeakSet()


class OwnNode(Stream):
    """One of our nodes. They need no adapter."""

    def end_of_stream(self) -> Waits:
        return []

    def stream_failed(self) -> None:
        pass


class OwnSource(OwnNode):
    """A source that ends its stream by itself."""

    is_running = False


class Adapter:
    """The behaviour of a node that holds nothing back."""

    def __init__(self, node: Stream) -> None:
        self.node = node

    def must_wait_for(self, open_inputs: list[Stream]) -> bool:
        """Whether the node's stream goes on while these inputs have not ended."""
        return bool(open_inputs)

    def end(self) -> Iterator[Waits]:
        """Emit what is held. The caller awaits each list before it asks for the next."""
        if hasattr(self.node, "end_of_stream"):
            yield self.node.end_of_stream() or []


async def _until(condition: Callable[[], object]) -> None:
    while not condition():
        await asyncio.sleep(_POLL_S)


class _Background(Adapter):
    """A node that emits from a task of its own, where an error would only be logged and stop the node.

    The error is kept instead, and raised at the next element or at the end.
    """

    def __init__(self, node: Stream) -> None:
        super().__init__(node)
        self._error: Exception | None = None
        self._tasks: set[asyncio.Future[None]] = set()
        self._node_update = node.update
        self._node_emit = node._emit
        node.update = self._update
        node._emit = self._emit

    def end(self) -> Iterator[Waits]:
        yield [_until(lambda: self._error or self._is_idle())]
        self._raise_kept_error()
        yield self._flush()
        self._raise_kept_error()

    def _is_idle(self) -> bool:
        return not self._tasks

    def _flush(self) -> Waits:
        return []

    def _take(self, x: Any, who: Stream | None, metadata: Any) -> Any:
        return self._node_update(x, who=who, metadata=metadata)

    def _update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> Any:
        self._raise_kept_error()
        ended_nodes.discard(self.node)  # a lasting graph may be fed by one source after another
        return self._take(x, who, metadata or [])

    def _emit(self, x: Any, metadata: Any = None) -> Waits:
        try:
            waits = [] if self._error else self._node_emit(x, metadata=metadata)
        except Exception as error:
            self._keep(error)
            return []
        return [self._start(asyncio.gather(*waits))] if waits else []

    def _start(self, work: Awaitable[Any]) -> asyncio.Future[None]:
        async def watched() -> None:
            try:
                await work
            except Exception as error:
                self._keep(error)

        task = asyncio.ensure_future(watched())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _keep(self, error: Exception) -> None:
        self._error = self._error or error

    def _raise_kept_error(self) -> None:
        if self._error:
            raise self._error


class _Source(_Background):
    def end(self) -> Iterator[Waits]:
        if isinstance(self.node, sources.from_iterable):
            yield [_until(lambda: self._error or self.node.stopped)]
        self.node.stop()
        yield from super().end()

    def _keep(self, error: Exception) -> None:
        super()._keep(error)
        raise error  # streamz then logs it and stops the source, as it would without us


class _Queue(_Background):
    def __init__(self, node: Stream) -> None:
        self._queue = node.work_queue if isinstance(node, core.map_async) else node.queue
        self._held = self._queue.qsize()
        super().__init__(node)

    def _is_idle(self) -> bool:
        return self._held <= 0 and self._queue.empty() and super()._is_idle()

    def _take(self, x: Any, who: Stream | None, metadata: Any) -> Any:
        self._held += 1
        return super()._take(x, who, metadata)

    def _emit(self, x: Any, metadata: Any = None) -> Waits:
        self._held = max(self._held - 1, 0)
        return super()._emit(x, metadata)


class _InTurn(_Background):
    """A node that waits before it emits. Elements that come at once, as from `flatten`, could overtake."""

    _previous: asyncio.Future[None] | None = None

    def _take(self, x: Any, who: Stream | None, metadata: Any) -> Any:
        take = super()._take

        async def after(previous: asyncio.Future[None] | None) -> None:
            if previous:
                await previous
            await take(x, who, metadata)
            self.node._release_refs(metadata)

        self.node._retain_refs(metadata)
        self._previous = self._start(after(self._previous))
        return self._previous


class _MapAsync(_InTurn, _Queue):
    def __init__(self, node: Stream) -> None:
        super().__init__(node)
        self._node_func = node.func
        node.func = self._func
        # The node's own `stop` ends its worker, which would strand the elements in its queue.
        node.stop = lambda: Stream.stop(node)

    def _flush(self) -> Waits:
        """Retire the idle worker, of which asyncio would complain. Another element would start a new one."""
        if self.node.work_task:
            self.node.work_task[1].cancel()
            self.node.work_task = None
        return []

    async def _func(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return await self._node_func(*arguments, **keywords)
        except Exception as error:
            self._keep(error)
            raise


class _Latest(_Background):
    _is_due = False

    def _take(self, x: Any, who: Stream | None, metadata: Any) -> Any:
        self._is_due = True
        return super()._take(x, who, metadata)

    def _emit(self, x: Any, metadata: Any = None) -> Waits:
        if not self._is_due:
            return []
        self._is_due = False
        return super()._emit(x, metadata)

    def _flush(self) -> Waits:
        return self._emit(self.node.next[0], self.node.next_metadata) if self._is_due else []


def _emit_batch(node: Stream) -> Waits:
    """Empty a window's buffer. It is a list, or a dictionary in the nodes that keep unique elements."""
    if not node._buffer:
        return []
    if isinstance(node._buffer, dict):
        batch: Any = tuple(node._buffer.values())
        metadata = [entry for entries in node._metadata_buffer.values() for entry in entries]
        node._metadata_buffer.clear()
    else:
        batch = list(node._buffer)
        metadata = [entry for entries in node.metadata_buffer for entry in entries]
        node.metadata_buffer.clear()
    node._buffer.clear()
    waits = node._emit(batch, metadata)
    node._release_refs(metadata)
    return waits


class _TimedWindow(_Background):
    """Its timer runs for ever. The empty batches before and after the stream are dropped."""

    _is_flowing = False

    def _take(self, x: Any, who: Stream | None, metadata: Any) -> Any:
        self._is_flowing = True
        super()._take(x, who, metadata)
        return list(self._tasks)

    def _emit(self, x: Any, metadata: Any = None) -> Waits:
        return super()._emit(x, metadata) if x or self._is_flowing else []

    def _flush(self) -> Waits:
        self._is_flowing = False
        return _emit_batch(self.node)


class _Partition(Adapter):
    def end(self) -> Iterator[Waits]:
        for timer in self.node._callbacks.values():
            timer.cancel()
        for key in list(self.node._buffer):
            if self.node._buffer[key]:
                yield [self.node._flush(key)]


class _TimedPartition(_Background, _Partition):
    def end(self) -> Iterator[Waits]:
        yield from _Partition.end(self)
        yield from _Background.end(self)


class _UniquePartition(Adapter):
    def end(self) -> Iterator[Waits]:
        yield _emit_batch(self.node)


class _Collect(_Background):
    """Its `flush` may be called from any thread, and does not wait for the nodes below."""

    def end(self) -> Iterator[Waits]:
        if self.node.cache:
            self.node.flush()
        if self.node.loop:
            yield from super().end()

    def _emit(self, x: Any, metadata: Any = None) -> Waits:
        if not x and self.node in ended_nodes:
            return []
        if self.node.loop is None:
            return self._node_emit(x, metadata=metadata)
        if asyncio._get_running_loop() is self.node.loop.asyncio_loop:
            return super()._emit(x, metadata)

        async def on_loop() -> None:
            await asyncio.gather(*self._emit(x, metadata))
            self._raise_kept_error()

        core.sync(self.node.loop, on_loop)
        return []


class _Slice(Adapter):
    """The node's own `update` leaves the graph after its last element, and waits for no node below."""

    def __init__(self, node: Stream) -> None:
        super().__init__(node)
        node.update = self._update

    def _update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> Waits:
        node = self.node
        index = node.state
        node.state += 1
        is_wanted = node.star <= index < (node.end or math.inf) and index % node.step == 0
        return node._emit(x, metadata=metadata) if is_wanted else []


def _report_unpaired(node: Stream, count: int) -> None:
    """An error if one of our nodes would miss the elements, and otherwise a warning."""
    if not count:
        return
    message = f"{type(node).__name__} got {count} elements that have no partner, and could not pass them on"
    if any(isinstance(below, OwnNode) for below in walk([node], lambda each: each.downstreams)):
        raise ParameterError(message)
    warn_caller(message)


class _Zip(Adapter):
    """A full `zip` makes its input wait, which is for ever if the partners need that same input to go on."""

    def __init__(self, node: Stream) -> None:
        super().__init__(node)
        self._most_held = node.maxsize
        self._node_update = node.update
        node.maxsize = math.inf
        node.update = self._update

    def must_wait_for(self, open_inputs: list[Stream]) -> bool:
        if all(held or parent in open_inputs for parent, held in self.node.buffers.items()):
            return bool(open_inputs)
        # No more can be paired. Still wait for a source of ours, to see whether it has more to give.
        return any(isinstance(head, OwnSource) for parent in open_inputs for head in heads_of(parent))

    def end(self) -> Iterator[Waits]:
        # A streamz source that goes on, such as a clock, is expected to be ahead.
        counts = [
            len(held)
            for parent, held in self.node.buffers.items()
            if parent in ended_nodes or not all(isinstance(head, sources.Source) for head in heads_of(parent))
        ]
        _report_unpaired(self.node, max(counts, default=0))
        yield []

    def _update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> Any:
        waits = self._node_update(x, who=who, metadata=metadata)
        held = self.node.buffers[who]
        if len(held) <= self._most_held or self.node.loop is None:
            return waits
        if self.node in ended_nodes:
            raise ParameterError("zip's stream has ended, but one of its inputs goes on")
        others = set(heads_of(self.node)) - set(heads_of(who))
        return _until(lambda: len(held) <= self._most_held or not any(map(_may_emit, others)))


def _may_emit(head: Stream) -> bool:
    if isinstance(head, OwnSource):
        return head.is_running
    has_run_out = isinstance(head, sources.Source) and head.started and head.stopped
    return not has_run_out and head not in ended_nodes


class _CombineLatest(Adapter):
    """It ends with the inputs that make it emit. Until each input has given a value, it drops elements."""

    def __init__(self, node: Stream) -> None:
        super().__init__(node)
        self._unsent: Counter[Stream] = Counter()
        self._node_update = node.update
        node.update = self._update

    def must_wait_for(self, open_inputs: list[Stream]) -> bool:
        return any(parent in open_inputs for parent in self.node.emit_on)

    def end(self) -> Iterator[Waits]:
        # Only blocks count: a setting may well be replaced before it is used.
        dropped = sum(
            count
            for parent, count in self._unsent.items()
            if any(isinstance(above, OwnNode) for above in walk([parent], sample_inputs_of))
        )
        _report_unpaired(self.node, dropped)
        yield []

    def _update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> Any:
        was_waiting = bool(self.node.missing)
        waits = self._node_update(x, who=who, metadata=metadata)
        if was_waiting and who in self.node.emit_on:
            self._unsent[who] += 1
            if not self.node.missing:  # it has emitted the latest of each input
                self._unsent -= Counter(self.node.emit_on)
        return waits


class _ZipLatest(Adapter):
    def __init__(self, node: Stream) -> None:
        super().__init__(node)
        self._node_update = node.update
        node.update = self._update

    def must_wait_for(self, open_inputs: list[Stream]) -> bool:
        return self.node.lossless in open_inputs or bool(open_inputs and self.node.lossless_buffer)

    def end(self) -> Iterator[Waits]:
        _report_unpaired(self.node, len(self.node.lossless_buffer))
        yield []

    def _update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> Waits:
        """The node returns a list of lists, which an event loop cannot await."""
        return [wait for waits in self._node_update(x, who=who, metadata=metadata) or () for wait in waits]


_ADAPTERS: dict[type, type[Adapter]] = {
    core.buffer: _Queue,
    core.collect: _Collect,
    core.combine_latest: _CombineLatest,
    core.delay: _Queue,
    core.latest: _Latest,
    core.map_async: _MapAsync,
    core.partition: _Partition,
    core.partition_unique: _UniquePartition,
    core.rate_limit: _InTurn,
    core.slice: _Slice,
    core.timed_window: _TimedWindow,
    core.timed_window_unique: _TimedWindow,
    core.zip: _Zip,
    core.zip_latest: _ZipLatest,
    sources.Source: _Source,
}


def _adapter_type(node: Stream) -> type[Adapter] | None:
    if isinstance(node, core.partition) and node._timeout is not None:
        return _TimedPartition
    # Known by name, as importing them would need dask.
    if type(node).__module__ == "streamz.dask" and type(node).__name__ in ("scatter", "gather"):
        return _InTurn
    return next((adapter for kind, adapter in _ADAPTERS.items() if isinstance(node, kind)), None)


def adapt(node: Stream) -> Adapter:
    """The node's adapter, which is fitted on first use."""
    if not hasattr(node, "_burstmend_adapter"):
        adapter_type = _adapter_type(node)
        if adapter_type is None:
            return Adapter(node)
        node._burstmend_adapter = adapter_type(node)
    return node._burstmend_adapter


def share_loop(head: Stream, graph: list[Stream]) -> None:
    """Put `head` on the graph's event loop. streamz does not tell a join's other inputs of it."""
    on_loop = next((node for node in graph if node.loop is not None), None)
    if on_loop is None or head.loop is not None:
        return
    if on_loop.asynchronous:
        raise ParameterError("the graph is asynchronous, so each of its sources needs asynchronous=True")
    head._inform_loop(on_loop.loop)
