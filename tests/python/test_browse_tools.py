"""Queries in the shapes that DBeaver, Metabase and Grafana send to connect and browse. The tools are not run."""

import pytest


@pytest.fixture(scope="module")
def ask(module_server):
    """`ask(query, *columns)` gives those columns of the rows. `{t}` in a query is the table's OID."""
    module_server.sql('CREATE TABLE sales (id bigint, "Total" float8)')
    module_server.sql("INSERT INTO sales VALUES (1, 2.5), (2, 4)")
    module_server.sql("CREATE INDEX by_id ON sales (id)")
    connection = module_server.connect()
    [(oid,)] = connection.execute("SELECT 'sales'::regclass::oid")

    def ask(query, *columns):
        cursor = connection.execute(query.replace("{t}", str(oid)))
        names = [column.name for column in cursor.description]
        return [tuple(row[names.index(column)] for column in columns) for row in cursor]

    return ask


def test_dbeaver_connects(ask):
    assert ask("SELECT current_schema(), session_user", "current_schema", "session_user") == [("public", "tester")]
    databases = "SELECT db.oid, db.* FROM pg_catalog.pg_database db WHERE 1 = 1 AND datallowconn AND NOT datistemplate"
    assert ask(databases, "datname") == [("lake",)]
    setting = "SELECT * FROM pg_catalog.pg_settings WHERE name = 'standard_conforming_strings'"
    assert ask(setting, "setting") == [("on",)]
    schemas = """SELECT n.oid, n.*, d.description FROM pg_catalog.pg_namespace n
        LEFT OUTER JOIN pg_catalog.pg_description d
            ON d.objoid = n.oid AND d.objsubid = 0 AND d.classoid = 'pg_namespace'::regclass ORDER BY nspname"""
    assert ask(schemas, "oid", "nspname")[-1] == (2200, "public")
    keywords = """SELECT string_agg(word, ',') FROM pg_catalog.pg_get_keywords()
        WHERE word <> ALL ('{a,abs,all}'::text[])"""
    assert ask(keywords, "string_agg")[0][0].startswith("analyse,")
    assert ask("SELECT * FROM pg_catalog.pg_enum WHERE 1 <> 1 LIMIT 1", "enumlabel") == []
    types = """SELECT t.oid, t.*, c.relkind, format_type(nullif(t.typbasetype, 0), t.typtypmod) AS base_type_name
        FROM pg_catalog.pg_type t LEFT OUTER JOIN pg_catalog.pg_type et ON et.oid = t.typelem
        LEFT OUTER JOIN pg_catalog.pg_class c ON c.oid = t.typrelid
        WHERE t.typname IS NOT NULL AND (c.relkind IS NULL OR c.relkind = 'c')
            AND (et.typcategory IS NULL OR et.typcategory <> 'C')"""
    assert (20, "int8", "N", None) in ask(types, "oid", "typname", "typcategory", "base_type_name")


def test_dbeaver_browses(ask):
    tables = """SELECT c.oid, c.*, pg_catalog.pg_get_expr(c.relpartbound, c.oid) AS partition_expr,
            pg_catalog.pg_get_partkeydef(c.oid) AS partition_key, pg_catalog.pg_total_relation_size(c.oid) > 0 AS sized
        FROM pg_catalog.pg_class c WHERE c.relnamespace = 2200 AND c.relkind NOT IN ('i', 'I', 'c')"""
    assert ask(tables, "relname", "relhasindex", "partition_key", "sized") == [("sales", True, None, True)]
    columns = """SELECT c.relname, a.*, pg_catalog.pg_get_expr(ad.adbin, ad.adrelid, true) AS def_value, dep.objid
        FROM pg_catalog.pg_attribute a INNER JOIN pg_catalog.pg_class c ON (a.attrelid = c.oid)
        LEFT OUTER JOIN pg_catalog.pg_attrdef ad ON (a.attrelid = ad.adrelid AND a.attnum = ad.adnum)
        LEFT OUTER JOIN pg_depend dep ON dep.refobjid = a.attrelid AND dep.deptype = 'i'
        WHERE NOT a.attisdropped AND c.oid = {t} ORDER BY a.attnum"""
    assert ask(columns, "attname", "atttypid", "def_value") == [("id", 20, None), ("Total", 701, None)]
    indexes = """SELECT i.*, i.indkey AS keys, c.relname, tc.relname AS tabrelname,
            pg_catalog.pg_get_expr(i.indexprs, i.indrelid, true) AS expr, pg_catalog.pg_relation_size(i.indexrelid),
            pg_catalog.pg_stat_get_numscans(i.indexrelid)
        FROM pg_catalog.pg_index i INNER JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
        INNER JOIN pg_catalog.pg_class tc ON tc.oid = i.indrelid WHERE i.indrelid = {t} ORDER BY tabrelname"""
    assert ask(indexes, "relname", "keys", "expr") == [("by_id", "1", None)]
    constraints = """SELECT c.*, CASE WHEN c.contype = 'c' THEN "substring"(pg_get_constraintdef(c.oid), 7) END src
        FROM pg_catalog.pg_constraint c WHERE c.conrelid = {t} ORDER BY c.oid"""
    assert ask(constraints, "conname") == []


def test_metabase_syncs(ask):
    name = """'"' || replace(t.schemaname, '"', '""') || '"."' || replace(t.objectname, '"', '""') || '"'"""
    privileges = f"""WITH table_privileges AS (
            SELECT NULL AS role, t.objectname AS table,
                pg_catalog.has_any_column_privilege(current_user, {name}, 'select') AS select,
                pg_catalog.has_table_privilege(current_user, {name}, 'delete') AS delete
            FROM (SELECT schemaname, tablename AS objectname FROM pg_catalog.pg_tables
                UNION SELECT schemaname, viewname FROM pg_catalog.pg_views
                UNION SELECT schemaname, matviewname FROM pg_catalog.pg_matviews) t
            WHERE t.schemaname !~ '^pg_' AND pg_catalog.has_schema_privilege(current_user, t.schemaname, 'usage'))
        SELECT t.* FROM table_privileges t"""
    assert (None, "sales", True, False) in ask(privileges, "role", "table", "select", "delete")
    tables = """SELECT "c"."relname" AS "name", CASE "c"."relkind" WHEN 'r' THEN 'TABLE' ELSE NULL END AS "type",
            NULLIF("stat"."n_live_tup", 0) AS "estimate"
        FROM "pg_catalog"."pg_class" AS "c"
        INNER JOIN "pg_catalog"."pg_namespace" AS "n" ON "c"."relnamespace" = "n"."oid"
        LEFT JOIN "pg_catalog"."pg_description" AS "d" ON ("c"."oid" = "d"."objoid") AND ("d"."objsubid" = '0')
        LEFT JOIN "pg_stat_user_tables" AS "stat"
            ON ("n"."nspname" = "stat"."schemaname") AND ("c"."relname" = "stat"."relname")
        WHERE c.relkind IN ('r', 'p', 'v') AND ("n"."nspname" IN ('public')) ORDER BY "type" ASC, "name" ASC"""
    assert ask(tables, "name", "type", "estimate") == [("sales", "TABLE", 2)]
    fields = """SELECT c.column_name AS name, FORMAT('%s', c.udt_name) AS type, c.ordinal_position - 1 AS position,
            pk.column_name IS NOT NULL AS "pk?", COL_DESCRIPTION(CAST(CAST(FORMAT('%I.%I', CAST(c.table_schema AS TEXT),
                CAST(c.table_name AS TEXT)) AS REGCLASS) AS OID), c.ordinal_position)
        FROM information_schema.columns AS c LEFT JOIN (
            SELECT tc.table_name, kc.column_name FROM information_schema.table_constraints AS tc
            JOIN information_schema.key_column_usage AS kc ON tc.constraint_name = kc.constraint_name
            WHERE tc.constraint_type = 'PRIMARY KEY') AS pk
            ON c.table_name = pk.table_name AND c.column_name = pk.column_name
        WHERE c.table_schema !~ '^information_schema|catalog_history|pg_' AND c.table_schema IN ('public')
        UNION ALL SELECT pa.attname, NULL, pa.attnum - 1, FALSE, COL_DESCRIPTION(pc.oid, pa.attnum)
        FROM pg_catalog.pg_class AS pc JOIN pg_catalog.pg_attribute AS pa ON pa.attrelid = pc.oid WHERE pc.relkind = 'm'
        ORDER BY position"""
    assert ask(fields, "name", "type", "pk?") == [("id", "int8", False), ("Total", "float8", False)]


def test_grafana_lists_tables_and_columns(ask):
    assert ask("SELECT current_setting('server_version_num')::int / 100 AS version", "version")[0][0] >= 1500
    assert ask("SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'", "extversion") == []
    path = "string_to_array(current_setting('search_path'), ',')"
    on_path = f"""quote_ident(table_schema) IN (
        SELECT CASE WHEN trim(s[i]) = '"$user"' THEN user ELSE trim(s[i]) END
        FROM generate_series(array_lower({path}, 1), array_upper({path}, 1)) AS i, {path} s)"""
    tables = f"""SELECT CASE WHEN {on_path} THEN quote_ident(table_name)
            ELSE quote_ident(table_schema) || '.' || quote_ident(table_name) END AS "table"
        FROM information_schema.tables WHERE quote_ident(table_schema) NOT IN ('information_schema', 'pg_catalog')
        ORDER BY CASE WHEN {on_path} THEN 0 ELSE 1 END, 1"""
    first, *others = ask(tables, "table")
    assert first == ("sales",) and ("hyperspace.indexes",) in others
    for table in ("'sales'", "'public.sales'"):
        columns = f"""SELECT quote_ident(column_name) AS "column", data_type AS "type" FROM information_schema.columns
            WHERE CASE WHEN array_length(parse_ident({table}), 1) = 2
                THEN quote_ident(table_schema) = (parse_ident({table}))[1]
                    AND quote_ident(table_name) = (parse_ident({table}))[2]
                ELSE quote_ident(table_name) = {table} AND {on_path} END"""
        assert ask(columns, "column", "type") == [("id", "bigint"), ('"Total"', "double precision")]
