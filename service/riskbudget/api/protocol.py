"""uvicorn's fast HTTP parser, made to ignore offers to upgrade."""

import re

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

UPGRADE = re.compile(rb"\r\nupgrade:[^\r]*", re.IGNORECASE)


class PlainHttp(HttpToolsProtocol):
    """`curl --http2` and other clients offer h2c on a plain connection. httptools then drops the body."""

    in_body = False

    def data_received(self, data: bytes) -> None:
        if not self.in_body:
            end = data.find(b"\r\n\r\n")
            if end > 0 and (offer := UPGRADE.search(data, 0, end)):
                data = data[: offer.start()] + data[offer.end() :]
        super().data_received(data)

    def on_headers_complete(self) -> None:
        self.in_body = True
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self.in_body = False
        super().on_message_complete()
