"""Makes up values and conditions over the columns in a scope.

Nothing here can fail or round, since two right engines may differ in which rows they compute an expression for, and in
the order in which they add.
"""

from dataclasses import dataclass, field, replace

from generated.text import Constant, Node, listed
from generated.values import TYPES, USUAL, WIDEST, comparable

COMPARISONS = ["=", "=", "=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"]
PATTERNS = ["a%", "%b", "a_c", "a\\%", "%", "", "longer than twelve%", "%o%", "B"]
SMALL_INTEGERS = ["-2", "-1", "0", "1", "1", "2", "3"]
DIVISORS = ["-2", "2", "3", "5"]

# For each family, the ways to compute a value of it. A name in braces is an operand of that family, `small` and
# `divisor` are constants, and `same` repeats the first operand.
FORMS = {
    "integer": [
        "({integer} + {small})",
        "({integer} - {small})",
        "({small} - {integer})",
        "({integer} * {small})",
        "({integer} / {divisor})",
        "({integer} % {divisor})",
        "({integer}::bigint + {integer})",
        "({integer}::bigint - {integer})",
        "(- {integer})",
        "abs({integer})",
        "{integer}::bigint",
        "{numeric}::bigint",
        "{boolean}::int",
        "length({text})",
        "({date} - {date})",
        "extract(month FROM {date})::int",
        "extract(year FROM {timestamp})::int",
        "extract(isodow FROM {timestamptz})::int",
        "extract(year FROM {timestamptz})::int",
        "strpos({text}, 'b')",
        "(ARRAY[{integer}, {integer}])[2]",
        "(jsonb_build_object('a', {integer}) ->> 'a')::bigint",
        "(100 / nullif({integer}, 0))",
        "(CASE WHEN {integer} <> 0 THEN 100 % {same} END)",
    ],
    "numeric": [
        "({numeric} + {numeric})",
        "({numeric} - {integer})",
        "({numeric} * {small})",
        "({integer} * 0.5)",
        "(- {numeric})",
        "abs({numeric})",
        "round({numeric})",
        "floor({numeric})",
        "{integer}::numeric(20,3)",
    ],
    "float": [
        "({float} + {float})",
        "({float} - {float})",
        "({float} - {same})",
        "({float} + {small})",
        "({float} * {small})",
        "(- {float})",
        "abs({float})",
        "floor({float})",
        "ceil({float})",
        "{float}::float8",
        "{integer}::float8",
    ],
    "text": [
        "({text} || {text})",
        "concat({text}, {integer})",
        "substr({text}, 1, 2)",
        "left({text}, {small})",
        "replace({text}, 'a', 'b')",
        "lower(replace({text}, 'ë', 'e'))",
        "{integer}::text",
        "split_part({text}, 'b', 1)",
        "regexp_replace({text}, '[ab]+', 'c')",
        "to_char({date}, 'YYYY-MM')",
    ],
    "date": ["({date} + {small})", "({date} - {small})", "{timestamp}::date", "{timestamptz}::date"],
    "timestamp": [
        "{date}::timestamp",
        "({timestamp} + interval '1 day')",
        "({timestamp} - interval '1 month')",
        "date_trunc('day', {timestamp})",
        "date_trunc('month', {timestamp})",
        "date_trunc('week', {timestamp})",
        "({timestamptz} AT TIME ZONE 'Europe/Berlin')",
    ],
    "timestamptz": [
        "date_trunc('day', {timestamptz})",
        "{date}::timestamptz",
        "({timestamptz} - interval '1 day')",
        "({timestamptz} + interval '12 hours')",
    ],
    "time": ["{timestamp}::time", "({time} + interval '13 hours')"],
}


@dataclass
class Value:
    """An expression, with what is known of it."""

    node: Node
    family: str
    # These are known of a column, and not of what is computed from one.
    name: str | None = None
    type_name: str | None = None
    domain: str | None = None
    samples: list[str] = field(default_factory=list)
    # The most rows that share a value. None is all of them.
    repeats: int | None = None
    # Whether it is the first key of an index.
    indexed: bool = False

    def shown(self):
        """The value as an item of a list, which can be cut down without changing the column everywhere."""
        return replace(self, node=Node(self.node, simpler=[f"NULL::{WIDEST[self.family]}"]))


@dataclass
class Scope:
    """The columns that expressions may use, and the most rows that there can be of them."""

    columns: list[Value]
    rows: int


class Expressions:
    """The part of a query's generator that makes expressions. The subclass makes the subqueries in them."""

    def __init__(self, random, variable_share):
        self.random = random
        self.variable_share = variable_share

    def chance(self, share):
        return self.random.random() < share

    def pick(self, weights):
        """One of a dictionary's keys, as likely as its weight."""
        return self.random.choices(list(weights), list(weights.values()))[0]

    def column(self, scope, families=None):
        """The keys of indexes are the likeliest. None if the scope has no column of those families."""
        columns = [column for column in scope.columns if families is None or column.family in families]
        weights = [1 + 2 * column.indexed for column in columns]
        return self.random.choices(columns, weights)[0] if columns else None

    def constant(self, type_name, choices, inferred=False):
        return Constant(self.random, type_name, choices, self.chance(self.variable_share), inferred)

    def constant_for(self, value):
        """A constant to compare a value with: mostly one that it has, but also NULL or one of another type."""
        if self.chance(0.1):
            family = self.random.choice(comparable(value.family))
            between = ["1.3", "0.001", "-0.5", "100.5", "99999999999.5"] if family == "numeric" else []
            beyond = ["40000", "-40000", "5000000000"] if family == "integer" else []
            return self.constant(WIDEST[family], USUAL[family] + between + beyond)
        samples = value.samples or USUAL[value.family]
        choices = [*self.random.choices(samples, k=12), None]
        # A bare NULL can be a parameter only if its type is told by a table's column.
        if value.type_name and self.chance(0.5):
            return self.constant(value.type_name, choices, inferred=self.chance(0.5))
        return self.constant(WIDEST[value.family], choices)

    def key(self, scope):
        """A column, or sometimes an expression over one: what a query filters, joins, groups or sorts by."""
        column = self.column(scope)
        return self.over(column, scope) if self.chance(0.2) else column

    def over(self, column, scope):
        """An expression whose first operand is the given column."""
        forms = [(family, form) for family in FORMS for form in FORMS[family] if operands(form)[0] == column.family]
        if not forms or self.chance(0.2):
            other = self.value(scope, column.family, 0)
            name = self.random.choice(["coalesce", "nullif", "greatest", "least"])
            node = Node(f"{name}(", column.node, ", ", other.node, ")", simpler=[column.node])
            return replace(column, node=node, name=None, type_name=None, repeats=None, indexed=False)
        family, form = self.random.choice(forms)
        value = self.fill(form, family, scope, 0, column)
        return replace(value, samples=column.samples, domain=column.domain) if family == column.family else value

    def value(self, scope, family=None, depth=2):
        family = family or self.column(scope).family
        column = self.column(scope, [family])
        if depth == 0 or self.chance(0.45):
            if column and self.chance(0.85):
                return column
            return Value(self.constant(WIDEST[family], [*USUAL[family], None]), family)
        if family == "boolean":
            return Value(self.condition(scope, depth - 1), family)
        way = self.pick({"form": 6, "case": 2, "call": 2, "subquery": 0.7 if self.can_nest(scope) else 0})
        if way == "form":
            return self.fill(self.random.choice(FORMS[family]), family, scope, depth - 1)
        if way == "subquery":
            return self.scalar_subquery(scope, family).shown()
        first, second = (self.value(scope, family, depth - 1).node for _ in range(2))
        if way == "call":
            parts = [
                self.random.choice(["coalesce", "coalesce", "nullif", "greatest", "least"]),
                "(",
                first,
                ", ",
                second,
            ]
        else:
            otherwise = Node(" ELSE ", second) if self.chance(0.7) else ""
            parts = ["(CASE WHEN ", self.condition(scope, depth - 1), " THEN ", first, otherwise, " END"]
        return Value(Node(*parts, ")", simpler=[first, second]), family)

    def fill(self, form, family, scope, depth, first=None):
        parts, given, simpler = [], [], []
        for position, piece in enumerate(form.replace("}", "{").split("{")):
            if position % 2 == 0:
                parts.append(piece)
            elif piece in ("small", "divisor"):
                parts.append(self.constant("int", SMALL_INTEGERS if piece == "small" else DIVISORS))
            elif piece == "same":
                parts.append(given[0].node)
            else:
                given.append(first if first and not given else self.value(scope, piece, depth))
                parts.append(given[-1].node)
                simpler += [given[-1].node] if piece == family else []
        return Value(Node(*parts, simpler=simpler), family)

    def condition(self, scope, depth=2):
        nests = depth > 0
        way = self.pick(
            {"test": 6, "AND": 2 * nests, "OR": 2 * nests, "NOT": nests, "IS": 0.4 * nests, "null": 0.2 * nests}
            | {"subquery": 1.5 * self.can_nest(scope)}
        )
        if way in ("test", "subquery"):
            node = self.test(scope, self.key(scope), depth) if way == "test" else self.subquery_test(scope)
            return Node("(", node, ")", simpler=["true", "false"])
        first = self.condition(scope, depth - 1)
        if way == "NOT":
            return Node("(NOT ", first, ")", simpler=[first])
        if way == "IS":
            truth = self.random.choice(["TRUE", "NOT TRUE", "FALSE", "NOT FALSE", "NULL", "NOT NULL"])
            return Node("(", first, f" IS {truth})", simpler=[first])
        if way == "null":
            unknown = self.constant("boolean", [None, None, "true", "false"])
            return Node("(", first, self.random.choice([" OR ", " AND "]), unknown, ")", simpler=[first])
        # Two tests of one column are what an optimizer tries to merge.
        if self.chance(0.3):
            key = self.key(scope)
            first, second = (Node("(", self.test(scope, key, 0), ")") for _ in range(2))
        else:
            second = self.condition(scope, depth - 1)
        return Node("(", first, f" {way} ", second, ")", simpler=[first, second])

    def test(self, scope, key, depth):
        """A condition on one value."""
        way = self.pick(
            {"compare": 6, "other": 1.5, "in": 2.5, "between": 1, "null": 1}
            | {"like": 4 * (key.family == "text"), "itself": 5 * (key.family == "boolean")}
        )
        negation = " NOT" if self.chance(0.3) else ""
        operator = f" {self.random.choice(COMPARISONS)} "
        match way:
            case "compare":
                sides = [key.node, self.constant_for(key)]
                return listed(reversed(sides) if self.chance(0.15) else sides, operator)
            case "other":
                return Node(key.node, operator, self.value(scope, self.random.choice(self.like(key)), depth).node)
            case "in":
                items = [self.constant_for(key) for _ in range(self.random.choice([1, 2, 2, 3, 4, 6, 25]))]
                items += [self.value(scope, key.family, 0).node] if self.chance(0.1) else []
                items += ["NULL"] if self.chance(0.1) else []
                rest = [Node(", ", item, simpler=[""]) for item in items[1:]]
                return Node(key.node, f"{negation} IN (", items[0], *rest, ")")
            case "between":
                return Node(key.node, f"{negation} BETWEEN ", self.constant_for(key), " AND ", self.constant_for(key))
            case "null":
                return Node(key.node, f" IS{negation} NULL")
            case "like":
                return Node(key.node, f"{negation} LIKE ", self.constant("text", PATTERNS))
        return key.node

    def like(self, value):
        """Families to compare a value with, mostly its own."""
        return comparable(value.family) if self.chance(0.2) else [value.family]

    def partner(self, value, scope):
        """A column of a scope to equate a value with, if possible one that has values in common with it."""
        related = [column for column in scope.columns if value.domain and column.domain == value.domain]
        related = [column for column in related if column.family in comparable(value.family)]
        if related and self.chance(0.85):
            return self.column(Scope(related, scope.rows))
        return self.column(scope, self.like(value))

    def equal_columns(self, left, right):
        """A column of each of two scopes, to be equated. None if no two compare."""
        for tries_left in reversed(range(8)):
            own = self.column(left)
            other = self.partner(own, right)
            if other and (other.domain == own.domain or tries_left < 3):
                return own, other
        return None

    def aggregate(self, scope, family=None, windowed=False):
        """A call of an aggregate. With `windowed`, the result is a function that takes the text of its OVER."""
        family = family or self.random.choice(["integer", "integer", self.column(scope).family])
        forms = ["min({})", "max({})"] if family != "boolean" else ["bool_and({})", "bool_or({})"]
        forms += {
            "integer": ["count(*)", "count(*)", "count({any})", "count({any})", "sum({})::bigint", "sum({})::bigint"],
            "numeric": ["sum({})", "round(avg({}), 3)", "round(avg({integer}), 3)"],
            "float": ["sum({})", "floor(avg({}) * 4)"],
        }.get(family, [])
        form = self.random.choice(forms)
        before, after = form.replace("(*)", "(*{any})").replace("{}", f"{{{family}}}").split("{")
        operand, after = after.split("})")
        argument = self.value(scope, None if operand == "any" else operand, 1)
        distinct = "DISTINCT " if not windowed and "*" not in before and self.chance(0.2) else ""
        call = Node(before, distinct, "" if "*" in before else argument.shown().node, ")")
        if self.chance(0.15):
            call = Node(call, Node(" FILTER (WHERE ", self.condition(scope, 0), ")", simpler=[""]))
        known = {"domain": argument.domain, "samples": argument.samples} if before in ("min(", "max(") else {}
        if windowed:
            return lambda over: Value(Node(call, over, after), family, **known)
        return Value(Node(call, after), family, **known)

    def direction(self):
        return self.pick({"": 5, " DESC": 3, " NULLS FIRST": 1, " DESC NULLS LAST": 1})


def operands(form):
    """The families of a form's operands."""
    pieces = form.replace("}", "{").split("{")[1::2]
    return [piece for piece in pieces if piece in WIDEST]


def family_of(type_name):
    return TYPES[type_name].family
