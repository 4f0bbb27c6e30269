"""An offer of h2c is ignored wherever the reads fall. The protocol is fed by hand, since a socket may join reads."""

import asyncio
import re
from unittest.mock import Mock

import pytest
from uvicorn import Config
from uvicorn.server import ServerState

from riskbudget.api.protocol import PlainHttp

OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAMAAABk\r\nUpgrade: h2c\r\n"
# A body that looks like an offer must come through untouched.
BODY = b"a\r\nUpgrade: h2c\r\n\r\nb"
SIZED = b"Content-Length: %d\r\n\r\n%b" % (len(BODY), BODY)
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n1\r\n%b\r\n%x\r\n%b\r\n0\r\n\r\n" % (BODY[:1], len(BODY) - 1, BODY[1:])


def request(offer, rest):
    return b"POST /path?query HTTP/1.1\r\nHost: test\r\n" + offer + rest


async def echo(scope, receive, send):
    body = b"<%b?%b " % (scope["raw_path"], scope["query_string"])
    while True:
        message = await receive()
        body += message["body"]
        if not message["more_body"]:
            break
    await send({"type": "http.response.start", "status": 200, "headers": []})
    await send({"type": "http.response.body", "body": body + b">"})


CONFIG = Config(echo, ws="none", log_config=None, access_log=False, proxy_headers=False)


async def written_after(reads):
    written = []
    transport = Mock(write=written.append, is_closing=lambda: False, get_extra_info=lambda *_: None)
    state = ServerState()
    protocol = PlainHttp(CONFIG, state, {})
    protocol.connection_made(transport)
    for read in reads:
        protocol.data_received(read)
        await asyncio.sleep(0)
    async with asyncio.timeout(10):
        while state.tasks:
            await asyncio.wait(state.tasks)
    protocol.connection_lost(None)
    return b"".join(written)


@pytest.mark.parametrize(
    ("requests", "bodies"),
    [
        ([request(OFFER, SIZED)], [BODY]),
        ([request(OFFER, CHUNKED)], [BODY]),
        ([request(b"UPGRADE: h2c\r\nupgrade: websocket\r\nConnection: close, upgrade\r\n", SIZED)], [BODY]),
        ([request(b"", SIZED), request(OFFER, CHUNKED), request(OFFER, SIZED)], [BODY] * 3),
        ([request(OFFER, b"\r\n"), request(OFFER, SIZED), request(b"", CHUNKED)], [b"", BODY, BODY]),
    ],
    ids=["sized", "chunked", "closing", "after others", "before others"],
)
def test_an_offer_split_at_any_byte_keeps_its_body(requests, bodies):
    """One request after another is a kept-alive connection, and several in one read are a pipeline."""
    stream = b"".join(requests)
    ways = [[stream[:at], stream[at:]] for at in range(1, len(stream))]
    ways += [[stream], requests, [bytes([byte]) for byte in stream]]

    async def check():
        for reads in ways:
            assert re.findall(rb"(?s)</path\?query (.*?)>", await written_after(reads)) == bodies, reads

    asyncio.run(check())


@pytest.mark.parametrize(
    "broken",
    [
        request(OFFER, b"Transfer-Encoding: chunked\r\n\r\nnot a chunk\r\n"),
        b"CONNECT test:80 HTTP/1.1\r\n" + OFFER + b"\r\n",
    ],
    ids=["chunk", "connect"],
)
def test_an_offer_does_not_excuse_broken_http(broken):
    transport = Mock(is_closing=lambda: False, get_extra_info=lambda *_: None)

    async def feed():
        protocol = PlainHttp(CONFIG, ServerState(), {})
        protocol.connection_made(transport)
        protocol.data_received(broken)

    asyncio.run(feed())
    assert b"malformed_body" in transport.write.call_args_list[0].args[0]
