"""pgjdbc. The checks are in Queries.java, and run in one JVM."""

from conftest import ENDLESS


def test_pgjdbc(people):
    assert people.java("Queries.java", ENDLESS).split() == ["types", "parameters", "batch", "fetch", "timeout"]
