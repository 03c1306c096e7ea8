// Prints what pgjdbc's DatabaseMetaData says of the table `staff` and its lake. Takes the URL.

import java.sql.*;
import java.util.*;

public class Browse {
    public static void main(String[] arguments) throws Exception {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            DatabaseMetaData about = connection.getMetaData();
            show("catalogs", read(about.getCatalogs(), "TABLE_CAT"));
            show("schemas", read(about.getSchemas(), "TABLE_SCHEM"));
            String[] kinds = {"TABLE", "VIEW"};
            show("tables", read(about.getTables(null, "public", "%", kinds), "TABLE_NAME", "TABLE_TYPE"));
            ResultSet columns = about.getColumns(null, "public", "staff", "%");
            show("columns", read(columns, "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS"));
            ResultSet indexes = about.getIndexInfo(null, "public", "staff", false, true);
            show("indexes", read(indexes, "INDEX_NAME", "ORDINAL_POSITION", "COLUMN_NAME"));
            show("primary keys", read(about.getPrimaryKeys(null, "public", "staff"), "COLUMN_NAME"));
            show("foreign keys", read(about.getImportedKeys(null, "public", "staff"), "FK_NAME"));
            show("row identifiers", read(about.getBestRowIdentifier(null, "public", "staff", 0, true), "COLUMN_NAME"));
            show("functions", read(about.getFunctions(null, "public", "%"), "FUNCTION_NAME"));
            show("procedures", read(about.getProcedures(null, "public", "%"), "PROCEDURE_NAME"));
            show("user types", read(about.getUDTs(null, "public", "%", null), "TYPE_NAME"));
            show("privileges", read(about.getTablePrivileges(null, "public", "staff"), "PRIVILEGE").contains("SELECT"));
            List<String> types = read(about.getTypeInfo(), "TYPE_NAME", "DATA_TYPE");
            show("type info", types.containsAll(List.of("int4 " + Types.INTEGER, "_int4 " + Types.ARRAY)));
            show("keywords", about.getSQLKeywords().contains("ilike"));
            show("name length", about.getMaxTableNameLength());
            ResultSetMetaData result = connection.createStatement().executeQuery("SELECT * FROM staff").getMetaData();
            show("result", result.getColumnTypeName(4) + " " + result.getColumnTypeName(6));
        }
    }

    static List<String> read(ResultSet rows, String... columns) throws SQLException {
        List<String> found = new ArrayList<>();
        while (rows.next()) {
            StringJoiner row = new StringJoiner(" ");
            for (String column : columns) row.add(rows.getString(column));
            found.add(row.toString());
        }
        return found;
    }

    static void show(String what, Object value) {
        System.out.println(what + ": " + value);
    }
}
