"""Makes up queries. Each has one right set of rows: wherever an order picks rows, those that tie are the same."""

from contextlib import contextmanager
from dataclasses import replace

from generated.expressions import Scope, Value
from generated.relations import MOST_TABLES, Relation, Relations, TooLarge
from generated.text import Node, Statement, listed, optional
from generated.values import NUMBERS

NAMES = ["id", "k", "ref", "n", "name", "f", "price", "day", "ts", "flag", "tod", "part", "x", "y", "z", "w", "u", "v"]
PEER_FRAMES = [
    "",
    "",
    " RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    " RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
    " GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING",
    " GROUPS BETWEEN 2 PRECEDING AND 1 PRECEDING",
]
ROW_FRAMES = [
    " ROWS UNBOUNDED PRECEDING",
    " ROWS 2 PRECEDING",
    " ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING",
    " ROWS BETWEEN 1 FOLLOWING AND 3 FOLLOWING",
    " ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
]
# A frame may be computed anew for each row.
MOST_WINDOW_ROWS = 3000


def statement(random, tables, views):
    while True:
        variable_share = random.choice([0, 0, 0, 0.3, 0.8])
        try:
            made = Queries(random, variable_share, tables, views).statement()
        except TooLarge:
            continue
        made.prepared = random.random() < 0.7
        return made


def view(random, tables, views):
    while True:
        queries = Queries(random, 0, tables, views)
        queries.tables_left = 2
        try:
            query = queries.query(1)
        except TooLarge:
            continue
        return replace(query, tables=2 - queries.tables_left)


class Queries(Relations):
    """Generates one statement."""

    def statement(self):
        if self.chance(0.08):
            return self.lookup()
        common = ""
        if self.chance(0.1):
            self.tables_left = 2
            query = self.query(1)
            self.named["common"] = replace(query, tables=1)
            self.tables_left = MOST_TABLES - 1
            common = optional("WITH common AS (", query.node, ") ")
        query = self.query(2, top=True)
        made = Statement(Node(common, query.node))
        if self.chance(0.45):
            count = self.random.randint(1, len(query.columns))
            made.order = tuple(
                range(count) if self.chance(0.6) else self.random.sample(range(len(query.columns)), count)
            )
            same = self.direction() if self.chance(0.6) else None
            keys = [f"{at + 1}{self.direction() if same is None else same}" for at in made.order]
            made.node = Node(made.node, f" ORDER BY {', '.join(keys)}")
        if self.chance(0.6 if made.order else 0.05):
            made.limit = self.random.choice([1, 1, 2, 3, 5, 10, 50])
            made.offset = self.random.choice([0, 0, 0, 1, 4])
        return made

    def lookup(self):
        """The shape that skips planning when it is repeated."""
        self.variable_share = 1
        table = self.random.choice(self.tables)
        rows = self.table(table)
        keys = self.random.choice([["id"], *table.indexes.values()])
        columns = [column for column in rows.columns if column.name in keys[: self.random.randint(1, 3)]]
        columns += [self.column(rows)] if not columns or self.chance(0.3) else []
        tests = [Node(column.node, " = ", self.constant_for(column)) for column in columns]
        shown = listed(self.column(rows).node for _ in range(self.random.randint(1, 3)))
        return Statement(Node("SELECT ", shown, " FROM ", rows.node, " WHERE ", listed(tests, " AND ")))

    def query(self, depth, outer=None, top=False):
        """Any query. Unless it is the whole statement, its columns have distinct names and it may have a LIMIT."""
        can_combine = self.tables_left > 1
        weights = {
            self.plain: 10,
            self.grouped: 5,
            self.windowed: 1.5,
            self.distinct_on: 1,
            self.combined: 2 * can_combine,
            self.in_source_order: 0.4,
            self.with_ties: 0.3,
            self.recursive: 0.3,
        }
        shape = self.pick(weights)
        query = shape(depth, outer, top)
        if shape not in (self.distinct_on, self.in_source_order) and not top and self.chance(0.2):
            return self.limited(query)
        return query

    def select(self, items, rest, rows, prefix="", top=False):
        """A SELECT of some values. Its columns are named as other tables' are."""
        columns, parts = [], []
        for item in items:
            free = [name for name in NAMES if name not in [column.name for column in columns]]
            name = item.name if item.name in free and self.chance(0.85) else self.random.choice(free[:3])
            # A whole statement may show one name twice.
            parts.append(item.shown().node if top else Node(item.shown().node, f" AS {name}"))
            columns.append(replace(item, name=name))
        return Relation(columns, rows, Node("SELECT ", prefix, listed(parts), rest))

    def items(self, scope, most=4):
        return [
            self.column(scope) if self.chance(0.7) else self.value(scope) for _ in range(self.random.randint(1, most))
        ]

    def plain(self, depth, outer, top=False, wanted=None):
        rows = self.filtered(depth, outer)
        prefix = optional("DISTINCT ") if self.chance(0.15) else ""
        if wanted:
            return self.select([self.stand_in(like, rows) for like in wanted], rows.node, rows.rows, prefix)
        names = [column.name for column in rows.columns]
        if self.chance(0.12) and len(set(names)) == len(names):
            return Relation(rows.columns, rows.rows, Node("SELECT ", prefix, "*", rows.node))
        return self.select(self.items(rows), rows.node, rows.rows, prefix, top)

    def limited(self, query):
        positions = list(range(1, len(query.columns) + 1))
        if self.chance(0.4):
            self.random.shuffle(positions)
        same = self.direction() if self.chance(0.5) else None
        keys = ", ".join(f"{at}{self.direction() if same is None else same}" for at in positions)
        count = self.random.choice([0, 1, 1, 2, 3, 5, 10, 30])
        limit = Node(" LIMIT ", self.constant("int", [str(count), str(count // 2)]))
        cut = self.pick({limit: 6, Node(limit, " OFFSET 2"): 2, Node(" OFFSET 1"): 1, Node(): 1})
        rows = min(query.rows, max(count, 1)) if limit in (cut, *cut.parts) else query.rows
        return replace(query, node=Node(query.node, optional(f" ORDER BY {keys}", cut)), rows=rows)

    def grouped(self, depth, outer, top=False):
        rows = self.filtered(depth, outer)
        has_sets = self.chance(0.1 if outer else 0.25)
        if has_sets:
            # PostgreSQL 15 itself takes a key that WHERE holds to one value to be sorted, unless it cannot see that.
            columns = self.random.sample(rows.columns, min(len(rows.columns), 6))
            rows = self.derived(self.select(columns, Node(rows.node, " OFFSET 0"), rows.rows))
            rows = replace(rows, node=Node(" FROM ", rows.node))
        keys = self.distinct_keys(rows, self.pick({0: 3, 1: 6, 2: 3, 3: 1}))
        # A subquery among the arguments could make them belong to another query's level.
        with self.no_subqueries():
            calls = [self.aggregate(rows) for _ in range(self.random.randint(0 if keys else 1, 3))]
        nodes = [key.node for key in keys]
        clause, factor = Node(" GROUP BY ", listed(nodes)) if keys else "", 1
        if keys and has_sets:
            sets = [Node("(", listed(node for node in nodes if self.chance(0.5)), ")") for _ in range(2)]
            form = self.random.choice(
                [
                    Node("ROLLUP (", listed(nodes), ")"),
                    Node("CUBE (", listed(nodes), ")"),
                    Node("GROUPING SETS ((", listed(nodes), "), ", listed(sets), ")"),
                    Node(nodes[0], ", ROLLUP (", listed(nodes[1:] or nodes), ")"),
                ]
            )
            clause, factor = Node(" GROUP BY ", form, simpler=[clause]), 4
            if self.chance(0.3):
                calls.append(Value(Node("grouping(", listed(nodes), ")"), "integer"))
        is_unique = len(keys) == 1 and factor == 1
        keys = [replace(key, repeats=1 if is_unique else None) for key in keys]
        groups = Scope(keys + calls, rows.rows * factor if keys else 1)
        with self.no_subqueries():
            having = optional(" HAVING ", self.condition(groups, 1)) if self.chance(0.25) else ""
            items = [key for key in keys if self.chance(0.9)] + calls
            items += [self.value(groups)] if not items or self.chance(0.15) else []
        if self.chance(0.2):
            self.random.shuffle(items)
        prefix = optional("DISTINCT ") if self.chance(0.05) else ""
        return self.select(items, Node(rows.node, clause, having), groups.rows, prefix, top)

    def distinct_keys(self, scope, count):
        """Keys that all differ, and hold nothing that could be taken for another's part."""
        columns = {column.node: column for column in (self.column(scope) for _ in range(count))}.values()
        with self.no_subqueries():
            return [
                self.over(column, Scope([column], scope.rows)) if self.chance(0.2) else column for column in columns
            ]

    def windowed(self, depth, outer, top=False):
        rows = self.filtered(depth, outer)
        if rows.rows > MOST_WINDOW_ROWS:
            raise TooLarge
        # Only these columns are used, so rows that agree in all of them can stand for one another.
        used = Scope(
            list({column.node: column for column in (self.column(rows) for _ in range(3))}.values()), rows.rows
        )
        with self.no_subqueries():
            calls = self.calls_by_row(used) if self.chance(0.5) else []
            calls += [self.call_by_peers(used) for _ in range(self.random.randint(0 if calls else 1, 2))]
        items = [column for column in used.columns if self.chance(0.8)] + calls
        return self.select(items, rows.node, rows.rows, top=top)

    def window(self, scope, order, frame=""):
        keys = self.distinct_keys(scope, self.pick({0: 3, 1: 5, 2: 1}))
        partition = optional("PARTITION BY ", listed(key.node for key in keys)) if keys else ""
        sorted_by = Node(" ORDER BY ", listed(Node(key.node, self.direction()) for key in order)) if order else ""
        return Node(partition, sorted_by, frame)

    def call_by_peers(self, scope):
        """A window function that gives rows that tie the same value."""
        order = self.distinct_keys(scope, self.pick({0: 2, 1: 5, 2: 2}))
        if self.chance(0.35):
            name = self.random.choice(["rank", "dense_rank"])
            return Value(Node(f"{name}() OVER (", self.window(scope, order), ")"), "integer")
        frames = list(PEER_FRAMES) if order else [""]
        if len(order) == 1 and order[0].family in NUMBERS:
            frames += [" RANGE BETWEEN 2 PRECEDING AND 1 FOLLOWING", " RANGE 1 PRECEDING"]
        if len(order) == 1 and order[0].family in ("date", "timestamp", "timestamptz"):
            frames += [" RANGE '1 day' PRECEDING", " RANGE BETWEEN '1 month' PRECEDING AND '12 hours' FOLLOWING"]
        window = self.window(scope, order, self.random.choice(frames))
        return self.aggregate(scope, windowed=True)(Node(" OVER (", window, ")"))

    def calls_by_row(self, scope):
        """A window function that tells rows apart, over an order in which only equal rows tie."""
        window = self.window(scope, self.random.sample(scope.columns, len(scope.columns)))
        column = self.column(scope)
        frame = self.random.choice(ROW_FRAMES)
        match self.pick({"number": 3, "neighbour": 2, "end": 1, "aggregate": 3}):
            case "number":
                name = self.random.choice(["row_number()", "row_number()", "ntile(3)"])
                return [Value(Node(f"{name} OVER (", window, ")"), "integer")]
            case "neighbour":
                call = Node(self.random.choice(["lag(", "lead("]), column.node, self.random.choice([")", ", 2)"]))
                frame = ""
            case "end":
                name, close = self.random.choice([("first_value(", ")"), ("last_value(", ")"), ("nth_value(", ", 2)")])
                call = Node(name, column.node, close)
            case _:
                return [self.aggregate(scope, windowed=True)(Node(" OVER (", window, frame, ")"))]
        return [Value(Node(call, " OVER (", window, frame, ")"), column.family, samples=column.samples)]

    def distinct_on(self, depth, outer, top=False):
        rows = self.filtered(depth, outer)
        keys = self.distinct_keys(rows, self.random.randint(1, 2))
        others = [self.column(rows) for _ in range(self.random.randint(1, 2))]
        order = listed(Node(value.node, self.direction()) for value in keys + others)
        prefix = Node("DISTINCT ON (", listed(key.node for key in keys), ") ")
        items = [key for key in keys if self.chance(0.8)] + others
        query = self.select(items, Node(rows.node, " ORDER BY ", order), rows.rows, prefix)
        # A whole statement may be given another order.
        return self.wrapped(query, None) if top else query

    def in_source_order(self, depth, outer, top=False):
        """The first rows of a sorted subquery, perhaps with their numbers."""
        query = self.plain(depth, outer)
        keys = ", ".join(f"{at + 1}{self.direction()}" for at in range(len(query.columns)))
        rows = self.derived(replace(query, node=Node(query.node, f" ORDER BY {keys}")))
        items = [column for column in rows.columns if self.chance(0.7)]
        items += [Value(Node("row_number() OVER ()"), "integer")] if not items or self.chance(0.4) else []
        count = self.random.choice([1, 2, 5])
        first = self.select(items, Node(" FROM ", rows.node, f" LIMIT {count}"), min(rows.rows, count))
        return self.wrapped(first, None) if top else first

    def with_ties(self, depth, outer, top=False):
        query = self.plain(depth, outer)
        cut = f" ORDER BY 1{self.direction()} FETCH FIRST {self.random.choice([1, 2, 5])} ROWS WITH TIES"
        return self.wrapped(replace(query, node=Node(query.node, cut)), None)

    def recursive(self, depth, outer, top=False):
        """Three rounds of a query's rows. Each round filters the one before, perhaps by a subquery."""
        start = self.plain(max(depth - 1, 0), outer)
        first, last = self.derived(start), self.aliased("rounds", start.columns, start.rows)
        names = ", ".join(column.name for column in start.columns)
        node = Node(
            f"WITH RECURSIVE rounds({names}, round) AS (SELECT *, 1 FROM ",
            first.node,
            f" UNION ALL SELECT {names}, round + 1 FROM ",
            last.node,
            " WHERE round < 3",
            optional(" AND ", self.condition(last, 1)),
            f") SELECT {names} FROM rounds",
        )
        columns = [replace(column, repeats=None) for column in start.columns]
        return self.wrapped(Relation(columns, start.rows * 3, node), None)

    def wrapped(self, query, wanted):
        """A SELECT from a query, of values like those in `wanted`, or else of its columns."""
        rows = self.derived(query)
        items = [self.stand_in(like, rows) for like in wanted] if wanted else rows.columns
        return self.select(items, Node(" FROM ", rows.node), rows.rows)

    def fitting(self, depth, outer, wanted):
        """A query whose columns are like those in `wanted`."""
        if depth > 0 and self.chance(0.3):
            return self.wrapped(self.query(depth - 1, outer), wanted)
        query = self.plain(depth, outer, wanted=wanted)
        return self.limited(query) if self.chance(0.1) else query

    def combined(self, depth, outer, top=False):
        self.tables_left -= 1
        first = self.query(max(depth - 1, 0), outer)
        self.tables_left += 1
        operator = self.pick(
            {"UNION ALL": 8, "UNION": 2, "INTERSECT": 1, "EXCEPT": 1, "INTERSECT ALL": 0.4, "EXCEPT ALL": 0.4}
        )
        node, rows = Node("(", first.node, ")"), first.rows
        for _ in range(self.random.choice([1, 1, 1, 2]) if self.tables_left > 1 else 1):
            other = self.fitting(max(depth - 1, 0), outer if self.chance(0.5) else None, first.columns)
            node = Node(node, optional(f" {operator} (", other.node, ")"))
            rows += other.rows
        if not operator.startswith("UNION") and rows > MOST_WINDOW_ROWS:
            raise TooLarge
        return Relation([replace(column, repeats=None, type_name=None) for column in first.columns], rows, node)

    def can_nest(self, scope):
        return self.tables_left > 0

    @contextmanager
    def no_subqueries(self):
        self.tables_left -= MOST_TABLES
        yield
        self.tables_left += MOST_TABLES

    def subquery_test(self, scope):
        """IN, EXISTS, ANY or ALL."""
        negation = "NOT " if self.chance(0.4) else ""
        way = self.pick({"exists": 4, "in": 4, "row": 0.4, "quantified": 1, "scalar": 1.5})
        if way == "exists":
            return Node(f"{negation}EXISTS (", self.query(0, scope if self.chance(0.9) else None).node, ")")
        keys = [self.key(scope) for _ in range(2 if way == "row" else 1)]
        if way == "scalar":
            operator = self.random.choice(["=", "<", ">=", "<>"])
            return Node(keys[0].node, f" {operator} ", self.scalar_subquery(scope, keys[0].family).node)
        query = self.fitting(1, scope if self.chance(0.25) else None, keys)
        if query.rows * scope.rows > (10_000_000 if way == "in" else 100_000):
            raise TooLarge
        operator = f"{negation}IN"
        if way == "quantified":
            operator = f"{self.random.choice(['=', '<>', '<', '>='])} {self.random.choice(['ANY', 'ALL'])}"
        return Node("(", listed(key.node for key in keys), f") {operator} (", query.node, ")")

    def scalar_subquery(self, scope, family):
        outer = scope if self.chance(0.65) else None
        rows = self.filtered(0, outer)
        if self.chance(0.75):
            with self.no_subqueries():
                return Value(Node("(SELECT ", self.aggregate(rows, family).node, rows.node, ")"), family)
        value = self.value(rows, family, 1)
        return Value(Node("(SELECT ", value.node, rows.node, f" ORDER BY 1{self.direction()} LIMIT 1)"), family)
