"""psql: queries, errors, \\copy and Ctrl-C."""

import signal
import subprocess

from conftest import ENDLESS, TIMEOUT, wait_until


def test_each_statement_of_a_query_is_answered(people):
    output = people.psql("-At", "-c", "SELECT 1; SET application_name = 'x'; SELECT name FROM people WHERE id = 4")
    assert output.stdout == "1\nSET\nzoë\n"


def test_an_error_has_its_sqlstate_and_stops_the_rest(people):
    result = people.psql("-At", "-v", "VERBOSITY=verbose", "-c", "SELECT 1; TABLE nowhere; SELECT 2", check=False)
    assert (result.returncode, result.stdout) == (1, "1\n")
    assert "ERROR:  42P01" in result.stderr


def test_notices_are_shown(people):
    assert "NOTICE:" in people.psql("-c", "DROP TABLE IF EXISTS nowhere").stderr


def test_copy_both_ways(people, tmp_path):
    path = tmp_path / "people.csv"
    assert people.psql("-c", f"\\copy (SELECT * FROM people ORDER BY id) TO '{path}' CSV HEADER").stdout == "COPY 4\n"
    assert path.read_text() == "id,name\n1,ann\n2,bob\n3,ann\n4,zoë\n"
    people.sql("CREATE TABLE copied (id int, name text)")
    assert people.psql("-c", f"\\copy copied FROM '{path}' CSV HEADER").stdout == "COPY 4\n"
    assert people.psql(input="COPY copied FROM STDIN;\n5\teve\n\\.\n").stdout == "COPY 1\n"
    assert people.sql("SELECT sum(id), max(name) FROM copied") == [(15, "zoë")]


def test_fetch_count(people):
    assert people.psql("-At", "-v", "FETCH_COUNT=3", "-c", "SELECT id FROM people ORDER BY id").stdout == "1\n2\n3\n4\n"


def test_ctrl_c_cancels(people):
    with subprocess.Popen(["psql", "-X", people.dsn, "-c", ENDLESS], stderr=subprocess.PIPE, text=True) as psql:
        try:
            wait_until(lambda: people.running(ENDLESS))
            psql.send_signal(signal.SIGINT)
            assert "canceling statement due to user request" in psql.communicate(timeout=TIMEOUT)[1]
        finally:
            psql.kill()
