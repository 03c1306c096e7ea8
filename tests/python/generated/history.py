"""Turns a seed into steps: a lake with indexes and views, then queries, between which everything else changes."""

from random import Random

from generated import queries, schemas
from generated.steps import DeleteRows, Remove, Run, Set, View, Write
from generated.values import TYPES

QUERIES = 250
# One seed in so many runs on a cluster.
SEEDS_FOR_EACH_CLUSTER = 16
# Keys that an index computes, in the spelling that queries use too, by the family of the column.
COMPUTED_KEYS = {
    "integer": ["({}::bigint)", "(abs({}))", "({} % 3)", "({} + 1)"],
    "text": ["(substr({}, 1, 2))", "(length({}))"],
    "timestamp": ["({}::date)"],
    "float": ["(- {})", "(abs({}))"],
}
UPKEEP = [
    "REFRESH INDEX {} INCREMENTAL",
    "REFRESH INDEX {} INCREMENTAL",
    "REFRESH INDEX {} INCREMENTAL",
    "REFRESH INDEX {} QUICK",
    "REFRESH INDEX {} FULL",
    "OPTIMIZE INDEX {} QUICK",
    "OPTIMIZE INDEX {} FULL",
    "VACUUM INDEX {}",
]
# The values that each setting takes here. None of them may change an answer.
SETTINGS = {
    "timezone": ["UTC", "UTC", "America/New_York", "Asia/Kolkata"],
    "hyperspace.planner.costThreshold": ["64MB", "0"],
    "hyperspace.planner.frugalMemory": ["0"] * 6 + ["4kB", "1MB"],
    "hyperspace.index.hybridscan.enabled": ["on"] * 7 + ["off"],
    "datafusion.execution.target_partitions": [1, 2, 2, 3, 4, 7],
    "datafusion.execution.batch_size": [2, 5, 16, 100, 8192, 8192],
    "datafusion.execution.parquet.pushdown_filters": ["off", "off", "on"],
    "datafusion.optimizer.hash_join_single_partition_threshold": [0, 300, 4194304],
    "datafusion.optimizer.hash_join_single_partition_threshold_rows": [0, 10, 131072],
    "datafusion.optimizer.prefer_hash_join": ["on"] * 5 + ["off"],
    "datafusion.optimizer.repartition_file_min_size": [1, 1, 1048576],
}
LEAST_BATCH_FOR_LARGE_TABLES = 500


def uses_workers(seed):
    return seed % SEEDS_FOR_EACH_CLUSTER == SEEDS_FOR_EACH_CLUSTER - 1


class History:
    """Iterating gives the steps, with a `Statement` wherever there is to be a `Check`."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.tables = schemas.designs(self.random)
        self.views = {}
        self.names_made = 0

    def __iter__(self):
        random = self.random
        for table in self.tables:
            yield schemas.create(random, table)
            for _ in range(random.choice([0, 1, 2, 2, 3, 4])):
                yield self.index(table)
        for number in range(2):
            self.views[f"view{number}"] = view = queries.view(random, self.tables, self.views)
            yield View(f"view{number}", view.node.write(None))
        yield from map(self.setting, SETTINGS)

        repeatable = []
        for _ in range(QUERIES):
            if random.random() < 0.15:
                yield self.setting(random.choice(list(SETTINGS)))
            if random.random() < 0.08:
                yield from self.change(random.choice(self.tables))
            if repeatable and random.random() < 0.15:
                statement = random.choice(repeatable[-6:])
                for constant in statement.variables():
                    constant.value = random.choice(constant.choices)
            else:
                statement = queries.statement(random, self.tables, self.views)
                repeatable += [statement] if statement.variables() else []
            yield statement

    def new_name(self, prefix):
        self.names_made += 1
        return f"{prefix}{self.names_made}"

    def setting(self, name):
        value = self.random.choice(SETTINGS[name])
        if name.endswith("batch_size") and any(table.size > 100 for table in self.tables):
            value = max(value, LEAST_BATCH_FOR_LARGE_TABLES)
        return Set(name, value)

    def index(self, table):
        random = self.random
        columns = list(table.sources)
        first = random.choice(["id", "id", "ref", "ref", "k", *columns])
        others = [column for column in columns if column != first]
        keys = [first, *random.sample(others, random.choice([0, 0, 1, 1, 2]))]
        name = self.new_name("index")
        table.indexes[name] = keys

        def spelled(key):
            forms = COMPUTED_KEYS.get(TYPES[table.sources[key].type_name].family)
            return random.choice(forms).format(key) if forms and random.random() < 0.1 else key

        kind = random.choice(["covering"] * 5 + ["zorder", "skipping", "skipping"])
        if kind == "skipping":
            sketches = [f"{random.choice(['minmax', 'bloom', 'valuelist'])}({spelled(key)})" for key in keys]
            return Run(f"CREATE INDEX {name} ON {table.name} USING skipping ({', '.join(sketches)})")
        texts = [spelled(key) for key in keys]
        if texts[0] == first and table.sources[first].type_name in ("smallint", "int") and random.random() < 0.1:
            texts.insert(1, f"({first}::bigint)")
        some = [column for column in others if column not in keys and random.random() < 0.5]
        include = random.choice([" INCLUDE (*)"] * 4 + [f" INCLUDE ({', '.join(some)})" if some else "", ""])
        buckets = random.choice(["", "", " WITH (buckets = 2)", " WITH (buckets = 5)"])
        return Run(f"CREATE INDEX {name} ON {table.name} USING {kind} ({', '.join(texts)}){include}{buckets}")

    def change(self, table):
        """Changes a table's files, and perhaps brings its indexes up to date."""
        random = self.random
        ways = ["add", "add", "index"]
        if table.storage != "managed":
            ways += ["replace"] + ["remove"] * (len(table.files) > 1) + ["delete rows"] * 3 * (table.storage == "delta")
        file = random.choice(list(table.files))
        match random.choice(ways):
            case "index":
                yield self.index(table)
            case "remove":
                table.put(file, None)
                yield Remove(table.name, file)
            case "delete rows":
                count = len(table.files[file])
                deleted = min(random.choice([1, 2, count // 2, count]), count, 4000)
                yield DeleteRows(table.name, file, sorted(random.sample(range(count), deleted)))
            case way:
                file = self.new_name("g") if way == "add" else file
                table.put(file, table.new_rows(random, random.randint(1, table.size // 4 + 2)))
                yield Write(table.name, file, table.files[file])
        for index in table.indexes:
            while random.random() < 0.4:
                yield Run(random.choice(UPKEEP).format(index))
