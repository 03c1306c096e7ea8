"""Passwords, the users file, read-only users and TLS."""

import asyncio
import datetime as dt
import json
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import psycopg
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

PASSWORD = "correct\u00a0horse"
ONE_USER = {"HYPERSPACE_USER": "tester", "HYPERSPACE_PASSWORD": PASSWORD}


@pytest.fixture
def users(tmp_path, hyperspace):
    path = tmp_path / "users.json"
    hyperspace("user", "add", "tester", "--users", path, input=PASSWORD + "\n")
    hyperspace("user", "add", "reader", "--users", path, "--read-only", input="other")
    return path


def write_certificate(folder, key, digest):
    """A self-signed certificate for localhost, and the flags that serve with it."""
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    now, day = dt.datetime.now(dt.UTC), dt.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    (folder / "cert.pem").write_bytes(builder.sign(key, digest).public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption())
    )
    return ["--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"]


def test_the_users_file(users, hyperspace):
    assert users.stat().st_mode & 0o777 == 0o600
    assert json.loads(users.read_text())["format_version"] == 1
    assert "horse" not in users.read_text()
    assert hyperspace("user", "list", "--users", users).stdout == "tester\tread-write\nreader\tread-only\n"
    hyperspace("user", "remove", "tester", env={"HYPERSPACE_USERS": str(users)})
    assert "does not exist" in hyperspace("user", "remove", "tester", "--users", users, check=False).stderr
    assert "empty" in hyperspace("user", "add", "x", "--users", users, input="\n", check=False).stderr
    assert hyperspace("user", "list", "--users", users).stdout == "reader\tread-only\n"


def test_users_added_at_once_are_all_kept(users, hyperspace):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: hyperspace("user", "add", f"u{n}", "--users", users, input="p"), range(6)))
    assert len(json.loads(users.read_text())["users"]) == 8


@pytest.mark.parametrize("text", ['{"format_version": 2}', "root:x:0:0"])
def test_a_file_that_is_not_understood_is_never_replaced(tmp_path, lake, hyperspace, text):
    path = tmp_path / "users.json"
    path.write_text(text)
    assert hyperspace("user", "add", "x", "--users", path, input="p", check=False).returncode == 1
    assert "users file" in hyperspace("serve", lake, "--listen", "127.0.0.1:0", "--users", path, check=False).stderr
    assert path.read_text() == text


def test_passwords(start_server, users, hyperspace):
    server = start_server("--users", users, "--log-level", "trace")
    assert server.connect(password=PASSWORD).execute("SELECT current_user").fetchone() == ("tester",)
    for user, password in [("tester", "wrong-guess"), ("reader", PASSWORD), ("nobody", PASSWORD)]:
        with pytest.raises(psycopg.OperationalError, match=f'password authentication failed for user "{user}"'):
            server.connect(user=user, password=password)
    hyperspace("user", "add", "nobody", "--users", users, input="new")
    with pytest.raises(psycopg.errors.SyntaxError):
        server.connect(user="nobody", password="new").execute("SELECT 'private-literal' FROM FROM FROM")
    assert "login refused" in server.log()
    assert not [secret for secret in ["horse", "wrong-guess", "SCRAM", "private-literal"] if secret in server.log()]


def test_one_user_from_the_environment(start_server):
    server = start_server(env=ONE_USER)

    async def query():
        connection = await asyncpg.connect(server.dsn, password=PASSWORD)
        assert await connection.fetchval("SELECT 1") == 1
        await connection.close()

    asyncio.run(query())
    with pytest.raises(psycopg.OperationalError, match="password"):
        server.connect()


def test_a_read_only_user_cannot_write(start_server, users, lake):
    server = start_server("--users", users)
    server.connect(password=PASSWORD).execute("CREATE TABLE t AS SELECT 1 AS id")
    reader = server.connect(user="reader", password="other")
    before = sorted(lake.rglob("*"))
    for statement in [
        "INSERT INTO t VALUES (2)",
        "EXPLAIN ANALYZE INSERT INTO t VALUES (2)",
        "SELECT * INTO u FROM t",
        "COPY t TO 'out.parquet'",
        "COPY t FROM STDIN",
        "CREATE INDEX i ON t (id)",
        "CREATE VIEW v AS SELECT 1",
        "DROP TABLE t",
        "SET default_transaction_read_only = off; INSERT INTO t VALUES (2)",
    ]:
        with pytest.raises((psycopg.errors.ReadOnlySqlTransaction, psycopg.errors.InsufficientPrivilege)):
            reader.execute(statement)
    assert reader.execute("SELECT * FROM t").fetchall() == [(1,)]
    assert sorted(lake.rglob("*")) == before


@pytest.mark.parametrize(
    ("flags", "env", "message"),
    [
        (["--listen", "0.0.0.0:0"], {}, "with no password"),
        (["--listen", "127.0.0.1:0"], {"HYPERSPACE_PASSWORD": "alone"}, "must be set together"),
    ],
)
def test_the_server_does_not_start_unprotected(lake, hyperspace, flags, env, message):
    result = hyperspace("serve", lake, *flags, env=env, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("make_key", "digest"),
    [
        (lambda: rsa.generate_private_key(65537, 2048), hashes.SHA256()),
        (lambda: ec.generate_private_key(ec.SECP384R1()), hashes.SHA384()),
    ],
    ids=["rsa", "ecdsa"],
)
def test_tls_with_channel_binding(start_server, tmp_path, make_key, digest):
    server = start_server(*write_certificate(tmp_path, make_key(), digest), env=ONE_USER)
    verified = {"host": "localhost", "hostaddr": server.host, "sslmode": "verify-full"}
    secure = server.connect(password=PASSWORD, sslrootcert=tmp_path / "cert.pem", channel_binding="require", **verified)
    assert secure.pgconn.ssl_in_use
    text = "x" * 3_000_000
    assert secure.execute("SELECT %s", [text]).fetchone() == (text,)
    assert not server.connect(password=PASSWORD, sslmode="disable").pgconn.ssl_in_use


def test_a_bad_certificate_stops_start_up(lake, tmp_path, hyperspace):
    flags = write_certificate(tmp_path, ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())
    others = (tmp_path / "cert.pem").read_text()
    write_certificate(tmp_path, ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())
    for text in [others, "not a certificate"]:
        (tmp_path / "cert.pem").write_text(text)
        result = hyperspace("serve", lake, "--listen", "127.0.0.1:0", *flags, check=False)
        assert (result.returncode, result.stdout) == (1, "")
        assert "cannot use the TLS certificate" in result.stderr
