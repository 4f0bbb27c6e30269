"""uvicorn's fast HTTP protocol, made to ignore upgrades, send replies whole, and refuse as every route does."""

import asyncio
from contextlib import suppress
from typing import Any, cast

import httptools
import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from riskbudget import __version__
from riskbudget.api.exchange import PROBLEM, VERSION_HEADER
from riskbudget.errors import MalformedBody

# How long a refused body may go on arriving before its connection is closed regardless.
LINGER_SECONDS = 5.0


class HeadWithBody:
    """A transport that sends a reply's head and the start of its body in one write.

    uvicorn writes them apart. A gateway passes a head on at once and can then no longer retry, so a replica
    killed between the two writes would lose the request.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.unsent = b""
        # Whether a request's body is arriving, and whether we are only waiting for its end to close.
        self.in_body = False
        self.lingering = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.transport, name)

    def write(self, data: bytes) -> None:
        self.unsent += data
        if data[:9] == b"HTTP/1.1 ":
            asyncio.get_running_loop().call_soon(self.flush)  # No body follows 100 Continue, or a reply to HEAD.
        else:
            self.flush()

    def flush(self) -> None:
        data = self.unsent
        self.unsent = b""
        if data and not self.lingering and not self.transport.is_closing():
            self.transport.write(data)

    def close(self) -> None:
        """Closing on a body that is still arriving resets the connection, and the caller may never see the reply."""
        self.flush()
        if self.in_body and not self.lingering and not self.transport.is_closing():
            self.lingering = True
            with suppress(OSError):  # The caller has gone already.
                self.transport.write_eof()
            asyncio.get_running_loop().call_later(LINGER_SECONDS, self.transport.close)
        else:
            self.transport.close()


class PlainHttp(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.wire = HeadWithBody(transport)
        self.transport = cast(asyncio.Transport, self.wire)

    def data_received(self, data: bytes) -> None:
        """Parse what has come. Java and `curl --http2` offer h2c, and httptools stops at the end of such a head."""
        self._unset_keepalive_if_required()
        unread = memoryview(data)
        try:
            while unread:
                try:
                    self.parser.feed_data(unread)
                    return
                except httptools.HttpParserUpgrade as stop:
                    if not self._offers_upgrade():
                        return
                    unread = unread[stop.args[0] :]
                    self._start_again_without_offer()
        except httptools.HttpParserError:
            message = "Invalid HTTP request received."
            self.logger.warning(message)
            self.send_400_response(message)

    def _offers_upgrade(self) -> bool:
        """The parser counts CONNECT as an upgrade too. That has no body to lose, and is refused as it stands."""
        return self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT"

    def _start_again_without_offer(self) -> None:
        """Give the head, less its Upgrade header, to a new parser. The old one takes the request to be over."""
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % (name, value) for name, value in self.headers if name != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        with suppress(AttributeError):  # As uvicorn sets up its own. httptools has this from 0.6.3.
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        self.parser.feed_data(b"\r\n".join(lines) + b"\r\n\r\n")

    def send_400_response(self, msg: str) -> None:
        body = orjson.dumps(MalformedBody("The request is not valid HTTP/1.1, or its URL is too long.").problem())
        head = f"HTTP/1.1 400 Bad Request\r\ncontent-type: {PROBLEM}\r\ncontent-length: {len(body)}\r\n"
        head += f"{VERSION_HEADER.lower()}: {__version__}\r\n"
        self.transport.write(f"{head}connection: close\r\n\r\n".encode() + body)
        self.transport.close()

    def on_headers_complete(self) -> None:
        if self._offers_upgrade():
            return
        self.wire.in_body = True
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        if self._offers_upgrade():
            return
        self.wire.in_body = False
        super().on_message_complete()
        if self.wire.lingering:
            self.wire.close()
