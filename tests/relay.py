"""Stands between a client and a throwaway server, and counts the bytes that the server sends."""

import contextlib
import select
import socket
import socketserver
import threading

SOCKET = ".s.PGSQL.5432"


class Passer(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.socket(socket.AF_UNIX) as server, contextlib.suppress(ConnectionError):
            server.connect(f"{self.server.target}/{SOCKET}")
            other = {server: self.request, self.request: server}
            while True:
                for sender in select.select(other, [], [])[0]:
                    if not (data := sender.recv(1 << 16)):
                        return
                    self.server.sizes.append(len(data) * (sender is server))
                    other[sender].sendall(data)


class Relay(socketserver.ThreadingUnixStreamServer):
    daemon_threads = True

    def __init__(self, target, folder):
        """`target` is the folder of the server's socket, and the relay's own is in `folder`."""
        self.target, self.host, self.sizes = target, str(folder), []
        folder.mkdir()
        super().__init__(str(folder / SOCKET), Passer)
        (folder / SOCKET).chmod(0o777)
        threading.Thread(target=self.serve_forever).start()

    @property
    def received(self):
        return sum(self.sizes)

    def __exit__(self, *details):
        self.shutdown()
        super().__exit__(*details)
