-- Indexes for the 22 TPC-H queries: each large table by the keys that it is joined on, and by its date.

CREATE INDEX IF NOT EXISTS lineitem_by_order ON lineitem (l_orderkey)
INCLUDE (l_suppkey, l_quantity, l_extendedprice, l_discount, l_returnflag, l_shipdate, l_commitdate, l_receiptdate,
         l_shipmode);

CREATE INDEX IF NOT EXISTS lineitem_by_part ON lineitem (l_partkey, l_suppkey)
INCLUDE (l_orderkey, l_quantity, l_extendedprice, l_discount, l_shipdate, l_shipmode, l_shipinstruct);

CREATE INDEX IF NOT EXISTS lineitem_by_shipdate ON lineitem (l_shipdate)
INCLUDE (l_orderkey, l_partkey, l_suppkey, l_quantity, l_extendedprice, l_discount, l_tax, l_returnflag, l_linestatus);

CREATE INDEX IF NOT EXISTS orders_by_key ON orders (o_orderkey)
INCLUDE (o_custkey, o_orderstatus, o_totalprice, o_orderdate, o_orderpriority, o_shippriority);

CREATE INDEX IF NOT EXISTS orders_by_customer ON orders (o_custkey) INCLUDE (o_orderkey, o_comment);

CREATE INDEX IF NOT EXISTS orders_by_date ON orders (o_orderdate)
INCLUDE (o_orderkey, o_custkey, o_orderpriority, o_shippriority);

CREATE INDEX IF NOT EXISTS partsupp_by_part ON partsupp (ps_partkey, ps_suppkey) INCLUDE (ps_availqty, ps_supplycost);

CREATE INDEX IF NOT EXISTS part_by_key ON part (p_partkey)
INCLUDE (p_name, p_mfgr, p_brand, p_type, p_size, p_container);

CREATE INDEX IF NOT EXISTS customer_by_key ON customer (c_custkey) INCLUDE (*);
