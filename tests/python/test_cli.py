"""`hyperspace sql` and `hyperspace demo`."""

import json
import re
import signal
import subprocess

import pytest
from conftest import BINARY, ENDLESS, TIMEOUT, run

QUERY = """SELECT 1 AS n, 'a,"b' AS text, 1.50 AS price, ARRAY[1, 2] AS list UNION ALL SELECT 20, NULL, 2.25, NULL
ORDER BY n"""


@pytest.fixture
def sql(hyperspace, lake):
    return lambda *arguments, **options: hyperspace("sql", lake, *arguments, **options)


def test_formats(sql):
    assert sql("-c", QUERY).stdout.splitlines() == [
        " n  | text | price | list",
        "----+------+-------+-------",
        '  1 | a,"b |  1.50 | {1,2}',
        " 20 |      |  2.25 |",
        "(2 rows)",
        "",
    ]
    assert sql("-c", QUERY, "--format", "csv").stdout == 'n,text,price,list\n1,"a,""b",1.50,"{1,2}"\n20,,2.25,\n'
    assert json.loads(sql("-c", QUERY, env={"HYPERSPACE_FORMAT": "json"}).stdout) == [
        {"n": 1, "text": 'a,"b', "price": 1.5, "list": [1, 2]},
        {"n": 20, "text": None, "price": 2.25, "list": None},
    ]
    assert sql("-c", "SELECT 1 WHERE false", "--format", "json").stdout == "[]\n"


def test_a_long_table_has_every_row(sql):
    lines = sql("-c", "SELECT * FROM generate_series(1, 10002) ORDER BY 1").stdout.splitlines()
    assert [int(line) for line in lines[2:-2]] == list(range(1, 10003))


def test_a_script_stops_at_its_first_error(sql, tmp_path):
    script = tmp_path / "script.sql"
    script.write_text("CREATE TABLE t (id int);\nINSERT INTO t VALUES (1);\nSELEC;\nINSERT INTO t VALUES (2);\n")
    result = sql("-f", script, check=False)
    assert (result.returncode, result.stdout) == (1, "CREATE TABLE\nINSERT 0 1\n")
    assert "42601" in result.stderr
    assert sql("--format", "csv", input="SELECT * FROM t").stdout == "id\n1\n"


def test_semicolons_in_quotes_and_comments(sql):
    script = (
        """-- ;'\nSELECT 'a;''' AS "b;", /* ; /* ' */ ; */ $x$;\n$$;$x$ AS c, E'\\';' AS d; SELECT 2 AS e; -- end"""
    )
    assert sql("--format", "csv", input=script).stdout == """b;,c,d\na;',";\n$$;",';\ne\n2\n"""


def test_copy_through_standard_input_and_output(sql):
    assert sql("-c", "CREATE TABLE t (id int); COPY t FROM STDIN", input="1\n2\n").stdout == "CREATE TABLE\nCOPY 2\n"
    script = "COPY t FROM STDIN;\n3\n\\.\nCOPY (SELECT * FROM t ORDER BY id) TO STDOUT;"
    assert sql(input=script).stdout == "COPY 1\n1\n2\n3\n"


def test_it_has_its_users_file_rights(sql, tmp_path):
    (tmp_path / "outside.csv").write_text("n\n7\n")
    assert sql("--format", "csv", "-c", "SELECT * FROM '../outside.csv'").stdout == "n\n7\n"


def test_the_system_path_moves_the_catalog(sql, lake, tmp_path):
    sql("-c", "CREATE VIEW v AS SELECT 1", env={"HYPERSPACE_SYSTEM_PATH": str(tmp_path / "system")})
    assert list(lake.iterdir()) == []
    assert sql("-c", "SELECT * FROM v", "--system-path", tmp_path / "system").returncode == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--memory-limit", "lots"], "512MB"), (["--threads", "0"], "--threads"), (["-f", "none.sql"], "none.sql")],
)
def test_bad_flags(sql, flags, message):
    result = sql(*flags, check=False)
    assert result.returncode != 0
    assert message in result.stderr


def test_ctrl_c_cancels_and_leaves_nothing(sql, lake):
    command = [BINARY, "sql", lake, "-c", f"SELECT 1; CREATE TABLE t AS {ENDLESS}; CREATE TABLE u (id int)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(TIMEOUT) in (1, 130)
        finally:
            process.kill()
    assert [sql("-c", f"SELECT * FROM {name}", check=False).returncode for name in "tu"] == [1, 1]


def test_the_demo_runs_again_on_its_folder_and_serves(hyperspace, lake):
    assert hyperspace("demo", lake, "--no-serve").stdout.count("with indexes") == 2
    with subprocess.Popen([BINARY, "demo", lake, "--listen", "127.0.0.1:0"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            output = "".join(iter(lambda: re.sub("^listening on .*\n", "", demo.stdout.readline()), ""))
            psql = re.search("^psql .*", output, re.MULTILINE)[0].split()
            for query in re.findall("^SELECT (?:order_id|count).*?;", output, re.MULTILINE | re.DOTALL):
                explained = run(*psql, "-XAtc", f"EXPLAIN HYPERSPACE {query}").stdout
                assert re.search("Indexes used:\n+demo_", explained)
            demo.terminate()
            assert demo.wait(TIMEOUT) == 0
        finally:
            demo.kill()
