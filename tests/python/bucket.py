"""moto's S3 server on loopback, behind a layer that records each request and lets a test answer in its place."""

import logging
import threading
import uuid
from typing import NamedTuple

import boto3
from moto.moto_server.werkzeug_app import MotoRequestHandler, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

KEYS = {
    "AWS_ACCESS_KEY_ID": "TESTKEYID0123456789",
    "AWS_SECRET_ACCESS_KEY": "test-secret-0123456789",
    "AWS_SESSION_TOKEN": "test-token-0123456789",
}


class Call(NamedTuple):
    # An HTTP method, or LIST.
    method: str
    # The object's key, or the prefix of a listing.
    key: str
    request: Request


def refusal(status, code, message="refused"):
    return Response(f"<Error><Code>{code}</Code><Message>{message}</Message></Error>", status)


class Bucket:
    """A new bucket. `intercept(call, forward)`, if set, gives each response; `forward()` gives moto's."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.calls, self.intercept = [], None
        self.moto, self.lock = create_backend_app("s3"), threading.Lock()
        self.http = make_server("127.0.0.1", 0, self.serve, threaded=True, request_handler=MotoRequestHandler)
        threading.Thread(target=self.http.serve_forever, args=[0.01], daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self.http.server_port}"
        self.name = f"b{uuid.uuid4().hex}"
        self.url = f"s3://{self.name}"
        # Even a request for credentials goes nowhere but here.
        self.keyless_env = {"AWS_ENDPOINT_URL": self.endpoint, "AWS_METADATA_ENDPOINT": self.endpoint}
        self.env = self.keyless_env | KEYS
        keys = {name.lower(): value for name, value in KEYS.items()}
        self.client = boto3.client("s3", "us-east-1", endpoint_url=self.endpoint, **keys)
        self.client.create_bucket(Bucket=self.name)

    def serve(self, environ, start_response):
        def forward():
            # moto checks a put's condition and then writes, which is one step only under a lock.
            with self.lock:
                return Response.from_app(self.moto, environ, buffered=True)

        request = Request(environ, populate_request=False)
        if "list-type" in request.args:
            call = Call("LIST", request.args.get("prefix", ""), request)
        else:
            call = Call(request.method, request.path.removeprefix(f"/{self.name}/"), request)
        self.calls.append(call)
        response = self.intercept(call, forward) if self.intercept else forward()
        return response(environ, start_response)

    def put(self, key, contents):
        self.client.put_object(Bucket=self.name, Key=key, Body=contents)

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def delete(self, key):
        self.client.delete_object(Bucket=self.name, Key=key)

    def keys(self, prefix=""):
        return [
            item["Key"] for item in self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", [])
        ]

    def close(self):
        self.http.shutdown()
        self.http.server_close()
