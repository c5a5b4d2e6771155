"""A small JSON server on loopback, to stand in for a service that cannot be had."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from stream_app.local.ports import LOOPBACK


class StandIn:
    """Subclasses define `answer`. While `failure` is set, that is the status of every reply."""

    def __init__(self, tls=None):
        self.failure, self.requests = None, 0
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers["Content-Length"] or 0))
                stand_in.requests += 1
                status, reply = stand_in.failure, {"message": "out of order"}
                if not status:
                    status, reply = stand_in.answer(self.path, self.headers, body)
                content = json.dumps(reply).encode()
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://{LOOPBACK}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def answer(self, path, headers, body):
        raise NotImplementedError

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
