// Queries through pgjdbc on its defaults. Takes the URL and an endless query, and prints each check that passes.

import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

public class Queries {
    public static void main(String[] arguments) throws Exception {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            types(connection);
            parameters(connection);
            batch(connection);
            fetch(connection);
            timeout(connection, arguments[1]);
        }
    }

    static void same(Object expected, Object actual) {
        assert Objects.deepEquals(expected, actual) : "expected " + expected + " but got " + actual;
    }

    static List<Integer> integers(ResultSet rows) throws SQLException {
        List<Integer> values = new ArrayList<>();
        while (rows.next()) values.add(rows.getInt(1));
        return values;
    }

    /** The driver names the statement at its fifth run, and asks for binary from the sixth. */
    static void types(Connection connection) throws SQLException {
        Object[] values = {
            true, 7, 70000, 1L << 40, 1.5f, 0.1, new BigDecimal("-1234567890123456789012345678.0123456789"), "ü",
            new byte[] {0, -1}, LocalDate.of(2024, 2, 29), LocalTime.of(1, 2, 3, 4000),
            LocalDateTime.of(9999, 12, 31, 23, 59), OffsetDateTime.of(1969, 7, 20, 20, 17, 0, 0, ZoneOffset.UTC),
        };
        connection.createStatement().execute(
            "CREATE TABLE typed (a boolean, b smallint, c int, d bigint, e real, f float8, g numeric(38, 10), h text,"
                + " i bytea, j date, k time, l timestamp, m timestamptz, n int[], o text[])");
        PreparedStatement insert = connection.prepareStatement("INSERT INTO typed VALUES (" + "?, ".repeat(14) + "?)");
        for (int i = 0; i < values.length; i++) insert.setObject(i + 1, values[i]);
        insert.setArray(14, connection.createArrayOf("int4", new Integer[] {1, null}));
        insert.setArray(15, connection.createArrayOf("text", new String[] {"a,b", "\""}));
        same(1, insert.executeUpdate());
        PreparedStatement select = connection.prepareStatement("SELECT *, INTERVAL '1 day' FROM typed WHERE c = ?");
        for (int run = 0; run < 10; run++) {
            select.setInt(1, 70000);
            ResultSet row = select.executeQuery();
            same(true, row.next());
            for (int i = 0; i < values.length; i++) {
                same(values[i], i < 9 ? row.getObject(i + 1) : row.getObject(i + 1, values[i].getClass()));
            }
            same(new Integer[] {1, null}, row.getArray(14).getArray());
            same(new String[] {"a,b", "\""}, row.getArray(15).getArray());
            same("1 day", row.getString(16));
        }
        System.out.println("types");
    }

    static void parameters(Connection connection) throws SQLException {
        PreparedStatement dated = connection.prepareStatement("SELECT c FROM typed WHERE j = ? AND l = ? AND h = ?");
        for (int run = 0; run < 10; run++) {
            dated.setDate(1, java.sql.Date.valueOf("2024-02-29"));
            dated.setTimestamp(2, Timestamp.valueOf("9999-12-31 23:59:00"));
            dated.setString(3, "ü");
            same(List.of(70000), integers(dated.executeQuery()));
        }
        PreparedStatement inferred = connection.prepareStatement("SELECT id FROM people WHERE id = ? AND name = ?");
        same("int4", inferred.getParameterMetaData().getParameterTypeName(1));
        same("id", inferred.getMetaData().getColumnLabel(1));
        System.out.println("parameters");
    }

    static void batch(Connection connection) throws SQLException {
        connection.createStatement().execute("CREATE TABLE batched (id int)");
        PreparedStatement insert = connection.prepareStatement("INSERT INTO batched VALUES (?)");
        for (int id = 1; id <= 3; id++) {
            insert.setInt(1, id);
            insert.addBatch();
        }
        same(new int[] {1, 1, 1}, insert.executeBatch());
        same(List.of(1, 2, 3), integers(connection.createStatement().executeQuery("SELECT * FROM batched ORDER BY 1")));
        System.out.println("batch");
    }

    static void fetch(Connection connection) throws SQLException {
        connection.setAutoCommit(false);
        String query = "SELECT id FROM people WHERE id <= ? ORDER BY id";
        List<ResultSet> open = new ArrayList<>();
        for (int count = 3; count <= 4; count++) {
            PreparedStatement select = connection.prepareStatement(query);
            select.setFetchSize(2);
            select.setInt(1, count);
            open.add(select.executeQuery());
        }
        same(List.of(1, 2, 3), integers(open.get(0)));
        same(List.of(1, 2, 3, 4), integers(open.get(1)));
        connection.setAutoCommit(true);
        System.out.println("fetch");
    }

    static void timeout(Connection connection, String endless) throws SQLException {
        Statement statement = connection.createStatement();
        statement.setQueryTimeout(1);
        try {
            statement.executeQuery(endless);
        } catch (SQLException error) {
            same("57014", error.getSQLState());
            same(true, connection.isValid(60));
            System.out.println("timeout");
        }
    }
}
