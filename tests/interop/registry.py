"""A real schema registry, and a gateway in front of it that can ask for a password or fail on demand."""

import base64
import contextlib
import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from feedsieve.sandbox.processes import Process, free_ports
from tests.interop.maven import apicurio_jar

_CONFLUENT_API = "/apis/ccompat/v6"
_CONTENT_TYPE = "application/vnd.schemaregistry.v1+json"


class Apicurio(Process):
    def __init__(self, folder):
        (port,) = free_ports(1)
        self.address = f"127.0.0.1:{port}"
        self.url = f"http://{self.address}{_CONFLUENT_API}"
        options = ["-XX:TieredStopAtLevel=1", "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
        super().__init__("Apicurio", ["java", *options, "-jar", str(apicurio_jar())], folder / "apicurio.log")

    def start(self):
        self.launch()
        self.wait_until(lambda: "Listening on" in self.output() and self.call("GET", "/subjects")[0] == 200)

    def call(self, method, path, body=None, content_type=_CONTENT_TYPE):
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=30)) as connection:
            connection.request(
                method, _CONFLUENT_API + path, body, {"Content-Type": content_type} if content_type else {}
            )
            response = connection.getresponse()
            return response.status, json.load(response)


class Gateway:
    def __init__(self, apicurio, credentials=None, reader=None):
        """The login `reader` may only GET, as with Apicurio's role sr-readonly, which needs a Keycloak."""
        self.outage = None  # a (status, body) to answer every call with, or "hang up"
        self.failed_calls = 0
        self._apicurio = apicurio
        self._authorization, self._reader = (
            login and f"Basic {base64.b64encode(login.encode()).decode()}" for login in (credentials, reader)
        )
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.gateway = self
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, headers, body):
        if outage := self.outage:
            self.failed_calls += 1
            return outage
        if self._reader and headers["Authorization"] == self._reader:
            if method != "GET":
                return 403, {"error_code": 40301, "message": "Forbidden"}
        elif self._authorization and headers["Authorization"] != self._authorization:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        return self._apicurio.call(method, path, body, headers["Content-Type"])


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.server.gateway.answer(self.command, self.path, self.headers, body)
        if answer == "hang up":
            return
        status, content = answer[0], json.dumps(answer[1]).encode()
        self.send_response(status)
        self.send_header("Content-Type", _CONTENT_TYPE)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_):
        pass
