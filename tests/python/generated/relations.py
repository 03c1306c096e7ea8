"""Makes up FROM clauses: tables, views, VALUES and subqueries under every kind of join."""

from dataclasses import dataclass, replace

from generated.expressions import Expressions, Scope, Value, family_of
from generated.text import Node, listed, optional
from generated.values import USUAL, WIDEST

MOST_TABLES = 5
# A query is dropped if a join could give more rows than this, beyond those of its inputs.
MOST_JOINED_ROWS = 6000
# The same for the pairs of rows that a join or a subquery has to try, where no equality narrows them down.
MOST_PAIRS = 100_000


class TooLarge(Exception):
    """The query in hand could take long, and would then be taken for a hang."""


@dataclass
class Relation(Scope):
    """A query, or a part of a FROM clause."""

    node: Node
    # How many tables it reads.
    tables: int = 1


class Relations(Expressions):
    """The part of a query's generator that makes FROM clauses. The subclass makes the subqueries in them."""

    def __init__(self, random, variable_share, tables, views):
        super().__init__(random, variable_share)
        self.tables = tables
        # Views and WITH queries, by name.
        self.named = dict(views)
        self.tables_left = MOST_TABLES
        self.aliases = 0

    def aliased(self, source, columns, rows):
        """`source AS alias`, whose columns are those given."""
        self.aliases += 1
        alias = f"t{self.aliases}"
        columns = [replace(column, node=Node(f"{alias}.{column.name}")) for column in columns]
        return Relation(columns, rows, Node(source, f" {alias}"))

    def table(self, table=None):
        table = table or self.random.choice(self.tables)
        self.tables_left -= 1
        first_keys = [keys[0] for keys in table.indexes.values()]
        columns = [
            Value(
                Node(),
                family_of(source.type_name),
                name,
                source.type_name,
                source.domain,
                source.values,
                table.repeats(name),
                name in first_keys,
            )
            for name, source in table.sources.items()
        ]
        return self.aliased(table.name, columns, max(table.row_count(), 1))

    def values(self):
        """Rows written out, with values that some table has."""
        self.tables_left -= 1
        table = self.random.choice(self.tables)
        sources = dict(self.random.sample(list(table.sources.items()), self.random.randint(1, 3)))
        columns = [
            Value(Node(), family_of(source.type_name), name, None, source.domain, source.values)
            for name, source in sources.items()
        ]

        def row():
            cells = [self.constant(source.type_name, [*source.values[:40], None]) for source in sources.values()]
            return Node("(", listed(cells), ")")

        more = [optional(", ", row()) for _ in range(self.random.randint(0, 4))]
        rows = self.aliased(Node("(VALUES ", row(), *more, ")"), columns, len(more) + 1)
        return replace(rows, node=Node(rows.node, f"({', '.join(sources)})"))

    def derived(self, query, prefix=""):
        return self.aliased(Node(f"{prefix}(", query.node, ")"), query.columns, query.rows)

    def leaf(self, depth):
        named = [name for name, query in self.named.items() if query.tables <= self.tables_left]
        match self.pick({"table": 10, "values": 0.8, "named": 2 * bool(named), "derived": 4 * (depth > 0)}):
            case "table":
                return self.table()
            case "values":
                return self.values()
            case "named":
                # The last is a WITH query, if there is any.
                name = named[-1] if self.chance(0.5) else self.random.choice(named)
                self.tables_left -= self.named[name].tables
                return self.aliased(name, self.named[name].columns, self.named[name].rows)
        return self.derived(self.query(depth - 1))

    def from_clause(self, depth, count=None):
        count = count or min(self.pick({1: 8, 2: 6, 3: 4, 4: 1.5, 5: 1}), max(self.tables_left, 1))
        if count == 1:
            return self.leaf(depth)
        right_count = self.random.randint(1, count - 1) if self.chance(0.25) else 1
        self.tables_left -= right_count
        left = self.from_clause(depth, count - right_count)
        self.tables_left += right_count
        if right_count == 1 and depth > 0 and self.chance(0.06):
            return self.lateral(left, depth)
        if right_count == 1 and self.chance(0.02):
            return self.expanded(left)
        right = self.from_clause(depth, right_count)
        if right_count > 1:
            right = replace(right, node=Node("(", right.node, ")"))
        both = self.join(left, right)
        return self.expanded(both) if self.chance(0.04) else both

    def join(self, left, right):
        kind = self.pick({"JOIN": 6, "LEFT JOIN": 3, "RIGHT JOIN": 1.5, "FULL JOIN": 1.5, "CROSS JOIN": 0.4})
        pair = self.equal_columns(left, right)
        # PostgreSQL's FULL JOIN needs a plain equality.
        is_equijoin = pair and kind != "CROSS JOIN" and (kind == "FULL JOIN" or self.chance(0.92))
        if not is_equijoin:
            both = self.joined(left, right, right.rows, left.rows)
            on = "" if kind == "CROSS JOIN" else Node(" ON ", self.condition(both, 1))
            kind = "LEFT JOIN" if kind == "FULL JOIN" else kind
            return replace(both, node=Node(left.node, f" {kind} ", right.node, on, simpler=[left.node, right.node]))

        own, other = pair
        if self.chance(0.12):
            own = self.expression_of(own, left)
        if self.chance(0.12):
            other = self.expression_of(other, right)
        both = self.joined(left, right, other.repeats or right.rows, own.repeats or left.rows)
        terms = [self.equality(own, other, null_safe=kind != "FULL JOIN" and self.chance(0.06))]
        if self.chance(0.2) and (second := self.equal_columns(left, right)):
            terms.append(optional(" AND ", self.equality(*second, null_safe=self.chance(0.1))))
        if self.chance(0.25):
            terms.append(optional(" AND ", self.condition(self.random.choice([left, right, both]), 1)))
        node = Node(left.node, f" {kind} ", right.node, " ON ", *terms, simpler=[left.node, right.node])
        if kind == "JOIN" and self.chance(0.05):
            return self.using(left, right) or replace(both, node=node)
        return replace(both, node=node)

    def using(self, left, right):
        """A join by a column's name, if each side has just one of it."""
        names = [[column.name for column in side.columns] for side in (left, right)]
        for own in left.columns:
            if [side.count(own.name) for side in names] == [1, 1]:
                other = right.columns[names[1].index(own.name)]
                if other.family == own.family:
                    both = self.joined(left, right, other.repeats or right.rows, own.repeats or left.rows)
                    kind = self.random.choice(["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"])
                    return replace(both, node=Node(left.node, f" {kind} ", right.node, f" USING ({own.name})"))
        return None

    def expression_of(self, column, scope):
        computed = self.over(column, scope)
        return computed if computed.family == column.family else column

    def equality(self, own, other, null_safe=False):
        sides = [own.node, other.node]
        self.random.shuffle(sides)
        return Node("(", listed(sides, " IS NOT DISTINCT FROM " if null_safe else " = "), ")")

    def joined(self, left, right, for_each_left, for_each_right):
        """The columns of a join in which a row of either side matches at most so many of the other."""
        pairs = min(left.rows * for_each_left, right.rows * for_each_right)
        if pairs > MOST_JOINED_ROWS + left.rows + right.rows:
            raise TooLarge
        columns = [
            replace(column, repeats=column.repeats and column.repeats * factor)
            for side, factor in ((left, for_each_left), (right, for_each_right))
            for column in side.columns
        ]
        return Relation(columns, max(pairs, left.rows, right.rows), Node())

    def lateral(self, left, depth):
        right = self.derived(self.query(depth - 1, outer=left), "LATERAL ")
        both = self.joined(left, right, right.rows, left.rows)
        kind = self.random.choice(["JOIN", "LEFT JOIN"])
        on = self.condition(both, 0) if self.chance(0.3) else "true"
        return replace(both, node=Node(left.node, f" {kind} ", right.node, " ON ", on, simpler=[left.node]))

    def expanded(self, left):
        """Each row with the elements of an array of its own values, which may be none."""
        first = self.column(left)
        with self.no_subqueries():
            second = self.stand_in(first, left)
            array = Node("CASE WHEN ", self.condition(left, 0), " THEN ARRAY[", first.node, ", ", second.node, "] END")
        element = replace(first, repeats=None, type_name=None)
        right = self.aliased(Node("unnest(", array, ")"), [element], 2)
        both = self.joined(left, right, 2, left.rows)
        kind = self.random.choice(["JOIN", "LEFT JOIN"])
        node = Node(left.node, f" {kind} LATERAL ", right.node, f"({element.name}) ON true", simpler=[left.node])
        return replace(both, node=node)

    def filtered(self, depth, outer=None):
        """FROM and WHERE. With `outer`, the condition reads that scope's columns too."""
        rows = self.from_clause(depth)
        terms = [self.correlation(rows, outer)] if outer else []
        if self.chance(0.6):
            terms.append(self.condition(rows))
        terms = [Node(term, simpler=["true"]) for term in terms]
        where = optional(" WHERE ", listed(terms, " AND ")) if terms else ""
        return replace(rows, node=Node(" FROM ", rows.node, where))

    def correlation(self, inner, outer):
        if inner.rows * outer.rows > MOST_PAIRS * 10:
            raise TooLarge
        pair = self.equal_columns(inner, outer)
        if pair and self.chance(0.75):
            self.joined(inner, outer, pair[1].repeats or outer.rows, pair[0].repeats or inner.rows)
            if self.chance(0.75):
                return self.equality(*pair)
            return Node(self.equality(*pair), " AND ", self.mixed_condition(inner, outer))
        return self.mixed_condition(inner, outer)

    def mixed_condition(self, inner, outer):
        if inner.rows * outer.rows > MOST_PAIRS:
            raise TooLarge
        pair = self.equal_columns(inner, outer)
        if pair and self.chance(0.5):
            operator = self.random.choice(["<", ">=", "<>", "IS NOT DISTINCT FROM"])
            return Node("(", pair[0].node, f" {operator} ", pair[1].node, ")")
        return self.condition(Scope(inner.columns + outer.columns, inner.rows * outer.rows), 1)

    def stand_in(self, wanted, scope):
        """A value of a scope for a place that wants one like `wanted`, of the same family."""
        own = Scope([column for column in scope.columns if column.family == wanted.family], scope.rows)
        if own.columns and self.chance(0.8):
            return self.partner(wanted, own)
        if self.chance(0.3):
            return Value(self.constant(WIDEST[wanted.family], [*USUAL[wanted.family], None]), wanted.family)
        return self.value(scope, wanted.family, 1)
