"""uvicorn's fast HTTP parser, made to ignore offers to upgrade and to refuse as every route does."""

import re

import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from riskbudget.api.exchange import PROBLEM
from riskbudget.errors import MalformedBody

UPGRADE = re.compile(rb"\r\nupgrade:[^\r]*", re.IGNORECASE)


class PlainHttp(HttpToolsProtocol):
    in_body = False

    def data_received(self, data: bytes) -> None:
        # `curl --http2` and other clients offer h2c on a plain connection. httptools would drop the body.
        if not self.in_body:
            end = data.find(b"\r\n\r\n")
            if end > 0 and (offer := UPGRADE.search(data, 0, end)):
                data = data[: offer.start()] + data[offer.end() :]
        super().data_received(data)

    def send_400_response(self, msg: str) -> None:
        body = orjson.dumps(MalformedBody("The request is not valid HTTP/1.1, or its URL is too long.").problem())
        head = f"HTTP/1.1 400 Bad Request\r\ncontent-type: {PROBLEM}\r\ncontent-length: {len(body)}\r\n"
        self.transport.write(f"{head}connection: close\r\n\r\n".encode() + body)
        self.transport.close()

    def on_headers_complete(self) -> None:
        self.in_body = True
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self.in_body = False
        super().on_message_complete()
