"""Running the application under uvicorn, and stopping it without losing accepted work."""

import gc
import socket
from time import monotonic
from types import FrameType

import uvicorn

from riskbudget import __version__, logs
from riskbudget.api.app import create_app
from riskbudget.api.protocol import PlainHttp
from riskbudget.pool import linux
from riskbudget.settings import Settings


class Server(uvicorn.Server):
    """At a signal uvicorn would close its port at once. This keeps it open, answering 503 to probes and to
    new work, until the accepted work is done or `shutdown_seconds` have passed."""

    def __init__(self, settings: Settings) -> None:
        app, self.admission = create_app(settings)
        self.settings = settings
        self.stop_by = 0.0
        config = uvicorn.Config(
            app,
            host=settings.host,
            port=settings.port,
            root_path=settings.root_path,
            loop="auto",  # uvloop if it is installed, or else asyncio's own.
            http=PlainHttp,
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            # Longer than a gateway keeps an idle connection, so that it never writes to a closing one.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=2,
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            host, port = self.servers[0].sockets[0].getsockname()[:2]
            url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
            logs.write("info", "listening", url=url, workers=self.settings.workers, version=__version__)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """A second signal means now."""
        self.stop_by = monotonic() + (0 if self.admission.draining else self.settings.shutdown_seconds)
        self.admission.draining = True

    async def on_tick(self, counter: int) -> bool:
        if self.admission.draining and (not self.admission.held or monotonic() >= self.stop_by):
            self.admission.pool.abort("The service stopped before this was done. Retry on another replica.")
            self.should_exit = True
        return await super().on_tick(counter)


def serve(settings: Settings) -> None:
    logs.configure()
    linux.keep_freed_memory()
    server = Server(settings)
    gc.collect()
    gc.freeze()  # Otherwise a full collection walks every library's objects, and stalls the loop.
    server.run()
