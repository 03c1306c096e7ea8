-- A tour of indexes. Run it on an empty folder:
--   mkdir lake && hyperspace sql lake -f sql/tutorial.sql
-- A comment that starts with "uses:" names the indexes that the next query is served by.

CREATE TABLE departments (deptId int, deptName text, location text);
INSERT INTO departments VALUES
    (10, 'Accounting', 'New York'), (20, 'Research', 'Dallas'), (30, 'Sales', 'Chicago'), (40, 'Operations', 'Boston');

CREATE TABLE employees (empId int, empName text, deptId int);
INSERT INTO employees VALUES
    (1, 'employee 1', 20), (2, 'employee 2', 30), (3, 'employee 3', 30), (4, 'employee 4', 20),
    (5, 'employee 5', 10), (6, 'employee 6', 20), (7, 'employee 7', 10), (8, 'employee 8', 30);

-- An index is a copy of some columns, sorted by its key.
CREATE HYPERSPACE INDEX empIndex ON employees (deptId) INCLUDE (empName);
CREATE HYPERSPACE INDEX deptIndex1 ON departments (deptId) INCLUDE (deptName);
CREATE HYPERSPACE INDEX deptIndex2 ON departments (location) INCLUDE (deptName);
SHOW INDEXES;

-- DROP keeps the files, so RESTORE can undo it. VACUUM removes a dropped index for good.
DROP INDEX deptIndex1;
DROP INDEX deptIndex2;
RESTORE INDEX deptIndex1;
VACUUM INDEX deptIndex2;
SELECT name, state FROM hyperspace.indexes ORDER BY name;

-- Indexes can be turned off for a connection. The answers stay the same.
SET hyperspace.enabled = off;
-- uses:
SELECT deptName FROM departments WHERE deptId = 20;
SET hyperspace.enabled = on;
-- uses: deptIndex1
SELECT deptName FROM departments WHERE deptId = 20;
EXPLAIN HYPERSPACE SELECT deptName FROM departments WHERE deptId = 20;

-- uses: deptIndex1
SELECT deptName FROM departments WHERE deptId > 20 ORDER BY deptName;
EXPLAIN HYPERSPACE SELECT deptName FROM departments WHERE deptId > 20;

-- Both sides are sorted by the join key already, so they are merged with no shuffle and no sort.
-- uses: deptIndex1, empIndex
SELECT e.empName, d.deptName FROM employees e JOIN departments d ON e.deptId = d.deptId ORDER BY e.empName;
EXPLAIN HYPERSPACE VERBOSE SELECT e.empName, d.deptName FROM employees e JOIN departments d ON e.deptId = d.deptId;

-- REFRESH takes up new rows.
INSERT INTO departments VALUES (50, 'Innovation', 'Seattle'), (60, 'Human Resources', 'San Francisco');
REFRESH INDEX deptIndex1;
-- uses: deptIndex1
SELECT deptName FROM departments WHERE deptId > 20 ORDER BY deptName;

-- Changing data. Each INSERT appends a file, as any other program might.
CREATE TABLE products (name text, qty int, date date);
INSERT INTO products VALUES
    ('orange', 3, '2020-10-01'), ('banana', 1, '2020-10-01'), ('carrot', 5, '2020-10-02'), ('beetroot', 12, '2020-10-02'),
    ('orange', 2, '2020-10-03'), ('banana', 11, '2020-10-03'), ('carrot', 3, '2020-10-03'), ('beetroot', 2, '2020-10-04');
CREATE HYPERSPACE INDEX productIndex ON products (name) INCLUDE (qty, date);
CREATE VIEW large_sales AS
SELECT a.name, a.date, b.qty FROM products a JOIN products b ON a.name = b.name WHERE a.name = 'banana' AND b.qty > 10;
-- uses: productIndex
SELECT * FROM large_sales ORDER BY date, qty;

INSERT INTO products VALUES ('orange', 13, '2020-11-01'), ('banana', 25, '2020-11-01');

-- With hybrid scan off, an index whose source has changed is passed over.
SET hyperspace.index.hybridscan.enabled = off;
-- uses:
SELECT * FROM large_sales ORDER BY date, qty;
EXPLAIN HYPERSPACE SELECT * FROM large_sales;

-- With it on, a BucketUnion merges the index with the new file.
SET hyperspace.index.hybridscan.enabled = on;
-- uses: productIndex, through a BucketUnion
SELECT * FROM large_sales ORDER BY date, qty;
EXPLAIN HYPERSPACE SELECT * FROM large_sales;

-- An incremental refresh reads only the new files, and adds a run for them.
REFRESH INDEX productIndex INCREMENTAL;
INSERT INTO products VALUES ('banana', 4, '2020-12-01');
REFRESH INDEX productIndex INCREMENTAL;
SELECT runs, rows FROM hyperspace.indexes WHERE name = 'productIndex';
-- uses: productIndex, through a BucketUnion
SELECT * FROM large_sales ORDER BY date, qty;

-- OPTIMIZE merges the runs' small files, and FULL merges all of them.
OPTIMIZE INDEX productIndex;
-- uses: productIndex
SELECT * FROM large_sales ORDER BY date, qty;
EXPLAIN HYPERSPACE SELECT * FROM large_sales;
OPTIMIZE INDEX productIndex FULL;
SELECT runs, rows FROM hyperspace.indexes WHERE name = 'productIndex';
-- uses: productIndex
SELECT * FROM large_sales ORDER BY date, qty;
