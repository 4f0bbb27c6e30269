"""A worker process: it answers one frame at a time on its socket, until the socket closes."""

import gc
import pkgutil
import select
import signal
import socket
import sys
from collections.abc import Callable
from typing import Any, Protocol

import orjson

from riskbudget import logs
from riskbudget.pool import linux
from riskbudget.pool.wire import PREFIX, Message, head

IDLE_MILLISECONDS = 250
# After a body this large, memory goes back at once instead of at the next pause.
LARGE_BODY_BYTES = 16 << 20
# New objects between two collections while the libraries load, when nearly every object is there to stay.
LOADING_GC_THRESHOLD = 100_000


class TaskHandler(Protocol):
    def handle(
        self, task: dict[str, Any], body: bytearray, emit: Callable[[bytes], None]
    ) -> tuple[dict[str, Any], bytes]:
        """The reply's header and body. `emit` sends bytes ahead of them.

        A task with "body_omitted" counts on what was kept from an earlier one with its "key". If that is gone, answer
        with "needs_body" in the header, and the task comes again with its body.
        """

    def forget(self, key: int) -> None:
        """Drop what was kept for the tasks with this key."""


def serve(channel: socket.socket, handler: TaskHandler) -> None:
    """Answer frames until the front closes the socket, which raises ConnectionError."""

    def send(message: Message, header: dict[str, Any], body: bytes = b"") -> None:
        first = head(message, header, len(body))
        if len(body) > LARGE_BODY_BYTES:  # Joining them would copy it.
            channel.sendall(first)
            channel.sendall(body)
        else:
            channel.sendall(first + body)

    def receive(size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        while rest:
            count = channel.recv_into(rest, 0, socket.MSG_WAITALL)
            if count == 0:
                raise ConnectionError
            rest = rest[count:]
        return data

    def answer(task: dict[str, Any], body: bytearray) -> None:
        try:
            header, reply = handler.handle(task, body, lambda line: send(Message.PROGRESS, {}, line))
        except BaseException as error:  # A panic in a Rust library is no Exception, and leaves the process sound.
            logs.write("error", "unexpected_error", **logs.where(error))
            send(Message.FAILED, {})
        else:
            send(Message.REPLY, header, reply)

    incoming = select.poll()
    incoming.register(channel, select.POLLIN)
    send(Message.READY, {})
    while True:
        message, header_size, body_size = PREFIX.unpack(receive(PREFIX.size))
        header = orjson.loads(receive(header_size))
        if message == Message.FORGET:
            handler.forget(header["key"])
        else:
            if body_size > LARGE_BODY_BYTES:
                send(Message.READING, {})
            answer(header, receive(body_size))
        if body_size > LARGE_BODY_BYTES or not incoming.poll(IDLE_MILLISECONDS):
            gc.collect()
            linux.release_freed_memory()


def main() -> None:
    """The arguments are the socket's descriptor, the handler's class, and its options as JSON."""
    # A terminal or an orchestrator signals the whole group, but only the front knows when work is done.
    for ignored in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ignored, signal.SIG_IGN)
    linux.die_with_parent()
    linux.keep_freed_memory()
    logs.configure()
    descriptor, factory, options = sys.argv[1:]
    usual_thresholds = gc.get_threshold()
    gc.set_threshold(LOADING_GC_THRESHOLD)
    handler = pkgutil.resolve_name(factory)(orjson.loads(options))
    gc.set_threshold(*usual_thresholds)
    gc.collect()
    gc.freeze()  # The libraries' objects live for ever, so collections need not walk them.
    try:
        serve(socket.socket(fileno=int(descriptor)), handler)
    except ConnectionError:
        return


if __name__ == "__main__":
    main()
