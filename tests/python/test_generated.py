"""The generated test on fixed seeds. `tests/generate` runs it on fresh ones."""

from collections import Counter

from generated.postgres import postgres
from generated.seeds import run_seed, weaknesses

# The last of these seeds runs on a cluster.
SEEDS = range(8, 16)


def test_generated_queries_give_postgresqls_answers():
    counts = Counter()
    with postgres() as oracle:
        for seed in SEEDS:
            counted, report = run_seed(oracle, seed)
            assert report is None, f"\n{report}"
            counts.update(counted)
    assert weaknesses(counts) == []
