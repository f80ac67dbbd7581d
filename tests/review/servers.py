"""The server of `eegops review` on a thread, so that a test can stop and start it at once."""

import socket
import threading

import uvicorn

from eegops.review.folder_app import folder_app
from eegops.review.folder_session import FolderSession
from eegops.settings import load_settings
from eegops.tracking.references import resolve
from eegops.workflows.serve import free_port


class ReviewServer:
    def __init__(self, folder, bundle):
        self.folder, self.bundle, self.port, self._running = folder, bundle, free_port(), None
        self.url = f"http://127.0.0.1:{self.port}/review"

    @property
    def is_up(self):
        return self._running is not None

    def start(self, model=True, **options):
        self.stop()
        resolved = resolve(str(self.bundle.folder)) if model else None
        session = FolderSession(self.folder, load_settings(), resolved, reader="login", **options)
        config = uvicorn.Config(folder_app(session), log_level="warning", ws="none")
        server, listener = uvicorn.Server(config), socket.create_server(("127.0.0.1", self.port))
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        self._running = server, thread, listener

    def stop(self):
        if self._running:
            (server, thread, listener), self._running = self._running, None
            server.should_exit = True
            thread.join()
            listener.close()
