"""The front process's end of one worker: the process, its socket, and the frames on it."""

import asyncio
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from riskbudget.pool.wire import PREFIX, Message, head

# Workers are the unit of parallelism; BLAS threads would only fight over their cores.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)


class Link(asyncio.Protocol):
    """`on_exit` learns whether the worker died with some of the last frame unread."""

    def __init__(
        self,
        on_frame: Callable[["Link", Message, dict[str, Any], bytearray], None],
        on_exit: Callable[["Link", bool], None],
    ) -> None:
        self.on_frame = on_frame
        self.on_exit = on_exit
        # The keys whose bodies the worker was sent, and those that it is yet to be told to forget.
        self.keys: set[int] = set()
        self.spent_keys: set[int] = set()
        self.killed = False
        self.answered = False
        self._buffer = bytearray()

    async def start(self, arguments: Sequence[str]) -> None:
        ours, theirs = socket.socketpair()
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)
        environment = {name: value for name, value in os.environ.items() if name != "RISKBUDGET_API_KEYS"}
        # -P keeps the working directory off the import path.
        command = [sys.executable, "-P", "-m", "riskbudget.pool.worker", str(theirs.fileno()), *arguments]
        try:
            with theirs:
                self.process = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], env=environment | ONE_THREAD
                )
        except OSError:
            ours.close()
            raise
        await asyncio.get_running_loop().create_unix_connection(lambda: self, sock=ours)

    def send(self, message: Message, header: dict[str, Any], chunks: Sequence[bytes] = ()) -> None:
        if not self._transport.is_closing():
            # From Python 3.12, asyncio's own loop spins for ever on an empty last chunk.
            self._transport.writelines([head(message, header, sum(map(len, chunks))), *filter(None, chunks)])

    def kill(self) -> None:
        self.killed = True
        self.process.kill()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= PREFIX.size:
            frame = self._buffer
            message, header_size, body_size = PREFIX.unpack_from(frame)
            body_start = PREFIX.size + header_size
            body_end = body_start + body_size
            if len(frame) < body_end:
                return
            header = orjson.loads(frame[PREFIX.size : body_start])
            self._buffer = frame[body_end:]
            # Trimming the frame to its body copies nothing, however large that is.
            del frame[body_end:]
            del frame[:body_start]
            self.on_frame(self, Message(message), header, frame)

    def connection_lost(self, error: Exception | None) -> None:
        # A Unix socket that is closed with data unread, or written to afterwards, gives an error, not EOF.
        self.on_exit(self, error is not None)
