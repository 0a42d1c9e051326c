"""A stand-in for a schema registry: the calls of Confluent's REST API that feedsieve and confluent-kafka make.

It keeps schemas in memory and checks no compatibility.
"""

import base64
import json
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

# Larger than a byte, so that a wrong byte order would show.
FIRST_ID = 70_001


class RegistryStandIn:
    def __init__(self, credentials=None):
        self.schemas = {}
        self.subjects = defaultdict(list)
        self.outage = None  # a (status, body) to answer every call with, or "hang up"
        self.failed_calls = 0
        self._authorization = credentials and f"Basic {base64.b64encode(credentials.encode()).decode()}"
        self._lock = threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, authorization, body):
        with self._lock:
            if self.outage:
                self.failed_calls += 1
                return self.outage
            if self._authorization and authorization != self._authorization:
                return 401, {"error_code": 401, "message": "Unauthorized"}
            if method == "POST" and (found := re.fullmatch(r"/subjects/([^/]+)/versions", path)):
                return 200, {"id": self._register(unquote(found[1]), json.loads(json.loads(body)["schema"]))}
            if method == "GET" and (found := re.fullmatch(r"/schemas/ids/(\d+)", path)):
                if schema := self.schemas.get(int(found[1])):
                    return 200, {"schema": json.dumps(schema)}
                return 404, {"error_code": 40403, "message": "Schema not found"}
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _register(self, subject, schema):
        schema_id = next((key for key, known in self.schemas.items() if known == schema), FIRST_ID + len(self.schemas))
        self.schemas[schema_id] = schema
        if schema_id not in self.subjects[subject]:
            self.subjects[subject].append(schema_id)
        return schema_id


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.server.registry.answer(
            self.command, urlsplit(self.path).path, self.headers["Authorization"], body
        )
        if answer == "hang up":
            return
        status, content = answer[0], json.dumps(answer[1]).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_):
        pass
