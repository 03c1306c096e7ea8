"""Workers on loopback, and a relay that acts at a chosen point in a worker's traffic."""

import contextlib
import datetime as dt
import ipaddress
import socket
import threading

from conftest import Server
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

TOKEN = {"HYPERSPACE_CLUSTER_TOKEN": "a secret for the tests"}


def certificate(folder):
    """A self-signed certificate for the loopback address, and the flags that serve with it."""
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, folder.name)])
    now, day = dt.datetime.now(dt.UTC), dt.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(Server.host))])
    folder.mkdir()
    (folder / "cert.pem").write_bytes(
        builder.add_extension(address, False).sign(key, hashes.SHA256()).public_bytes(pem)
    )
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return ["--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"]


class Worker(Server):
    """A running `hyperspace worker` with one thread, which logs each partition that it computes."""

    command = "worker"

    def __init__(self, lake, *flags, env=TOKEN):
        super().__init__(lake, "--threads", 1, "--log-level", "debug", *flags, env=env)
        self.address = f"{self.host}:{self.port}"

    def started(self):
        return self.log().count("partition started")

    def busy(self):
        log = self.log()
        return log.count("partition started") > log.count("partition ended")

    def kill(self):
        self.process.kill()
        self.process.wait()


class Relay:
    """Passes a worker's connections on. `trip` makes it act once, before it passes on the bytes that set it off."""

    def __init__(self, worker):
        self.worker = worker
        self.listener = socket.create_server((worker.host, 0))
        self.address = f"{worker.host}:{self.listener.getsockname()[1]}"
        self.lock = threading.Lock()
        self.sent = bytearray()
        self.trap = None
        self.tripped = threading.Event()
        threading.Thread(target=self.accept, daemon=True).start()

    def trip(self, condition, action):
        """`condition` is given all that the worker has sent since this call."""
        with self.lock:
            self.sent.clear()
            self.trap = condition, action

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                if self.worker.process.poll() is not None:
                    client.close()
                    continue
                worker = socket.create_connection((self.worker.host, self.worker.port))
                for ends in [(client, worker, False), (worker, client, True)]:
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self.copy, args=ends, daemon=True).start()

    def copy(self, source, target, from_worker):
        with source, contextlib.suppress(OSError):
            while (data := source.recv(16384)) and (not from_worker or self.passes(data)):
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def passes(self, data):
        """Nothing more arrives from a worker that has been killed."""
        with self.lock:
            self.sent += data
            if self.trap and self.trap[0](self.sent):
                action, self.trap = self.trap[1], None
                action()
                self.tripped.set()
            return self.worker.process.poll() is None

    def stop(self):
        with self.listener:
            self.listener.shutdown(socket.SHUT_RDWR)


class Client:
    """A connection that sends all work to the workers, and keeps the warnings that it gets."""

    def __init__(self, server):
        self.connection = server.connect(prepare_threshold=None)
        self.warnings = []
        self.connection.add_notice_handler(
            lambda notice: self.warnings.append(notice.message_primary) if notice.severity == "WARNING" else None
        )
        self.sql("SET hyperspace.cluster.threshold = 0")

    def sql(self, query):
        cursor = self.connection.execute(query)
        return cursor.fetchall() if cursor.description is not None else None

    def plan(self, query):
        return "\n".join(line for (line,) in self.sql(f"EXPLAIN {query}"))

    def alone(self, query):
        """The answer of the server by itself, with no index."""
        self.sql("SET hyperspace.cluster.enabled = off; SET hyperspace.enabled = off")
        try:
            return self.sql(query)
        finally:
            self.sql("RESET hyperspace.cluster.enabled; RESET hyperspace.enabled")

    def agrees(self, query):
        """Checks the answer against the server's own, and returns it."""
        rows, own = self.sql(query), self.alone(query)
        if "ORDER BY" not in query.rsplit(")", 1)[-1]:
            rows, own = sorted(rows, key=repr), sorted(own, key=repr)
        assert rows == own
        return rows


def add_sales(server, number, rows=6000):
    server.sql(
        f"""COPY (SELECT n AS id, nullif(n * 7919 % 5003, 0) AS item, n % 13 AS shop, (n % 997)::numeric(9, 2) AS price,
            md5(n::text) AS note FROM generate_series({number * rows}, {(number + 1) * rows - 1}) AS t(n))
            TO 'sales/{number}.parquet'"""
    )


def fill(server):
    """The tables `sales`, of four Parquet files, and `items`, of one CSV file. Some rows of each have no match."""
    for number in range(4):
        add_sales(server, number)
    server.sql(
        "COPY (SELECT n AS item, 'kind ' || n % 7 AS kind FROM generate_series(500, 6000) AS t(n)) TO 'items.csv'"
    )
    server.sql("CREATE EXTERNAL TABLE sales STORED AS PARQUET LOCATION 'sales/'")
    server.sql("CREATE EXTERNAL TABLE items STORED AS CSV LOCATION 'items.csv'")


class Cluster:
    """A server with its workers. All end with `stack`."""

    def __init__(self, stack, lake, workers=({}, {}), flags=(), relayed=False):
        """Each worker is given as any of `lake`, `flags` and `env`."""
        self.lake, self.workers = lake, []
        for own in workers:
            self.workers.append(Worker(own.get("lake", lake), *own.get("flags", ()), env=own.get("env", TOKEN)))
            stack.callback(self.workers[-1].stop)
        addresses = [worker.address for worker in self.workers]
        if relayed:
            self.relay = Relay(self.workers[0])
            stack.callback(self.relay.stop)
            addresses[0] = self.relay.address
        self.server = Server(lake, "--workers", ",".join(addresses), *flags, env=TOKEN)
        stack.callback(self.server.stop)
        fill(self.server)
        self.client = Client(self.server)

    def started(self):
        return [worker.started() for worker in self.workers]

    @contextlib.contextmanager
    def on_every_worker(self):
        """What runs inside must give each worker something to do, and never start again."""
        before = self.started()
        yield
        assert self.client.warnings == []
        assert all(now > then for then, now in zip(before, self.started(), strict=True))

    def buckets(self, index):
        """The names of the files in an index's data folder."""
        return sorted(path.name for path in (self.lake / ".hyperspace/indexes" / index).glob("data/*"))
