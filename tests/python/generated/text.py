"""SQL text as a tree, in which each node knows what simpler text could stand in its place."""

from dataclasses import dataclass

from generated.steps import Check
from generated.values import literal


class Node:
    """Parts to be written one after another: strings and other nodes."""

    def __init__(self, *parts, simpler=()):
        self.parts = parts
        self.simpler = simpler

    def walk(self):
        """This node and those below it, outermost first. A node may be changed when it is given."""
        yield self
        for part in self.parts:
            if isinstance(part, Node):
                yield from part.walk()

    def write(self, parameters):
        """The text. The constants that are written as `$n` are added to the list `parameters`, unless it is None."""
        return "".join(part if isinstance(part, str) else part.write(parameters) for part in self.parts)


class Constant(Node):
    """One of some values. A variable one can be a parameter, and is drawn anew when its query is repeated."""

    def __init__(self, random, type_name, choices, variable=False, inferred=False):
        super().__init__()
        self.type_name = type_name
        self.choices = choices
        self.variable = variable
        # Whether its place tells its type, so that a client need not.
        self.inferred = inferred
        self.value = random.choice(choices)

    def write(self, parameters):
        if parameters is not None and self.variable:
            if self not in parameters:
                parameters.append(self)
            return f"${parameters.index(self) + 1}"
        return "NULL" if self.value is None and self.inferred else literal(self.value, self.type_name)


def listed(nodes, separator=", "):
    return Node(*[part for node in nodes for part in (separator, node)][1:])


def optional(*parts):
    return Node(*parts, simpler=[""])


@dataclass
class Statement:
    """A whole query, from which `Check` steps are made."""

    node: Node
    order: tuple[int, ...] = ()
    limit: int | None = None
    offset: int = 0
    prepared: bool = False

    def variables(self):
        return [node for node in self.node.walk() if isinstance(node, Constant) and node.variable]

    def check(self):
        constants = [] if self.prepared else None
        sql = self.node.write(constants)
        parameters = [(None if each.inferred else each.type_name, each.value) for each in constants or []]
        return Check(sql, self.order, self.limit, self.offset, parameters)
