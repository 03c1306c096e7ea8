-- What `hyperspace demo` runs. It times each SELECT with and without the indexes.
-- The data is computed, so it is the same everywhere, and the script may be run again on the same lake.

-- A million orders as Parquet, with each customer's orders scattered through the files.
CREATE TABLE IF NOT EXISTS demo_orders AS
SELECT n AS order_id, n * 7919 % 250000 AS customer_id, n * 31 % 9973 + 100 AS cents
FROM range(1000000) AS numbers(n);

-- Their customers.
CREATE TABLE IF NOT EXISTS demo_customers AS
SELECT n * 104729 % 250000 AS customer_id, n % 7 AS region
FROM range(250000) AS numbers(n);

-- An index is a copy of some columns, sorted by its key.
CREATE INDEX IF NOT EXISTS demo_orders_by_customer ON demo_orders (customer_id) INCLUDE (order_id, cents);

CREATE INDEX IF NOT EXISTS demo_customers_by_id ON demo_customers (customer_id) INCLUDE (region);

-- A lookup reads one page of the index.
SELECT order_id, cents FROM demo_orders WHERE customer_id = 4242 ORDER BY order_id;

-- A join merges the two indexes, with no hashing and no sort.
SELECT count(*) AS orders, max(o.cents) AS largest
FROM demo_orders o JOIN demo_customers c ON o.customer_id = c.customer_id
WHERE c.region <> 3;
