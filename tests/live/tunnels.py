"""`expose`, `forward` and `proxy` as processes, and servers on loopback for them to reach."""

import contextlib
import queue
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Running:
    def __init__(self, process):
        self.process, self._lines = process, queue.Queue()
        threading.Thread(
            target=lambda: [*map(self._lines.put, process.stderr)], daemon=True
        ).start()
        self.greeting = self.line()

    @property
    def port(self):
        return int(self.greeting.rpartition(":")[2])

    def line(self):
        """The next line on its standard error."""
        return self._lines.get(timeout=90).rstrip()


@contextlib.contextmanager
def command(name, home, *arguments):
    """Runs it until the block ends, and then expects it to stop cleanly on Ctrl-C."""
    words = [sys.executable, "-P", "-m", "orbitmix", name, "--home", home, *arguments]
    process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    try:
        yield Running(process)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def web_server(pages):
    """Gives its port. A page has no length, so only the connection's end says that it is whole."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            page = pages.get(self.path.partition("?")[0])
            self.send_response(404 if page is None else 200)
            self.end_headers()
            with contextlib.suppress(OSError):
                self.wfile.write(page or b"")

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def curl(proxy, url):
    """Starts a download through a proxy."""
    words = ["curl", "-sS", "-m", "400", "--noproxy", "", "-x", f"socks5h://127.0.0.1:{proxy.port}"]
    return subprocess.Popen([*words, url], stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def outcome(download):
    body, error = download.communicate()
    return download.returncode, body, error.decode()
