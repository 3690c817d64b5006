"""What streamz lacks: an end of stream, and errors that come back from behind a queue."""

import asyncio
from collections.abc import Awaitable, Iterator
from graphlib import TopologicalSorter
from typing import Any

from streamz import Stream
from streamz.core import buffer, delay, map_async, sync


class Ending(Stream):
    """A node that acts when the stream ends or fails."""

    def end_of_stream(self) -> list[Awaitable[Any]]:
        return []

    def stream_failed(self) -> None:
        pass


def upstream_of(node: Stream) -> Iterator[Stream]:
    """The nodes that feed this one, nearest first."""
    found = [node]
    for child in found:
        found += [parent for parent in child.upstreams if parent is not None and parent not in found]
    yield from found[1:]


def downstream_of(node: Stream) -> list[Stream]:
    """This node and all that it feeds, each after those that feed it."""
    found, order = [node], TopologicalSorter[Stream]({node: ()})
    for parent in found:
        for child in parent.downstreams:
            order.add(child, parent)
            if child not in found:
                found.append(child)
    return list(order.static_order())


class _QueueGuard:
    """Counts what a queueing node holds. An error behind it would hang the producer; this hands it back."""

    def __init__(self, node: Stream) -> None:
        self._held = 0
        self._error: Exception | None = None
        self._node_update, self._node_emit = node.update, node._emit
        node.update, node._emit = self._update, self._emit
        if isinstance(node, map_async):
            self._node_func, node.func = node.func, self._func

    async def drained(self) -> None:
        while self._held > 0 and not self._error:
            await asyncio.sleep(0.001)
        if self._error:
            raise self._error

    def _update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> Any:
        if self._error:
            raise self._error
        self._held += 1
        return self._node_update(x, who=who, metadata=metadata)

    def _emit(self, x: Any, metadata: Any = None) -> list[Awaitable[None]]:
        async def deliver() -> None:
            try:
                if not self._error:
                    await asyncio.gather(*self._node_emit(x, metadata=metadata))
            except Exception as error:
                self._error = error
            self._held -= 1

        return [asyncio.ensure_future(deliver())]

    async def _func(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return await self._node_func(*arguments, **keywords)
        except Exception as error:
            self._error = error
            raise


def guard_queues(nodes: Iterator[Stream] | list[Stream]) -> None:
    for node in nodes:
        if isinstance(node, buffer | delay | map_async) and not hasattr(node, "burstmend_guard"):
            node.burstmend_guard = _QueueGuard(node)


def fail(stream: Stream) -> None:
    """Give up the outputs below a node, so that no partial file remains."""
    for node in downstream_of(stream):
        if isinstance(node, Ending):
            node.stream_failed()


def finish(stream: Stream) -> Awaitable[None] | None:
    """End the stream that enters at this node: flush every window below it, and complete its files.

    In an asynchronous graph, await the result. The sources of `from_soundfile` and `from_blocks` do this
    themselves.
    """
    if stream.asynchronous:
        return _finish_on_loop(stream)
    if stream.loop is not None:
        return sync(stream.loop, _finish_on_loop, stream)
    try:
        for node in downstream_of(stream):
            if isinstance(node, Ending):
                node.end_of_stream()
    except BaseException:
        fail(stream)
        raise
    return None


async def _finish_on_loop(stream: Stream) -> None:
    try:
        for node in downstream_of(stream):
            if isinstance(node, Ending):
                await asyncio.gather(*node.end_of_stream())
            elif hasattr(node, "burstmend_guard"):
                await node.burstmend_guard.drained()
    except BaseException:
        fail(stream)
        raise
