"""The functions and operators of numbers, text, bytes and arrays give PostgreSQL's answers to awkward values."""

import pytest
from audit import auditing


@pytest.fixture(scope="module")
def audit(module_server):
    with auditing(module_server) as audit:
        yield audit


@pytest.mark.parametrize("template", ["{int} + {int}", "replace({text}, {text}, {text})", "strpos({text}, {text})"])
def test_call(audit, template):
    audit.check(template)
