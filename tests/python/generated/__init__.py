"""The generated test: a seed makes a lake, indexes and queries, and every answer is compared with PostgreSQL's.

`history` turns a seed into `steps`. A `trial` carries them out on a server and on PostgreSQL, and raises a `Failure`
at the first difference. `shrink` cuts a failure down to a short script. `docs/testing.md` says how to use it.
"""
