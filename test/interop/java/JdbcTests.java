import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.ResultSetMetaData;
import java.sql.SQLException;
import java.sql.Statement;
import java.sql.Timestamp;
import java.sql.Types;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Calendar;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.TimeZone;

/**
 * Drives a running flightrec with Apache's JDBC driver. test_jdbc.py starts the server, fills the
 * database "plant" as plant.py describes, and reads one line of output for each test.
 */
final class JdbcTests {
  private static final Instant START = Instant.parse("2026-01-01T00:00:00Z");
  private static final Calendar UTC = Calendar.getInstance(TimeZone.getTimeZone("UTC"));
  private static String address;

  private JdbcTests() {}

  public static void main(String[] arguments) throws IllegalAccessException {
    address = arguments[0];
    for (Method test : JdbcTests.class.getDeclaredMethods()) {
      if (!test.getName().startsWith("test")) continue;
      try {
        test.invoke(null);
        System.out.println("passed " + test.getName());
      } catch (InvocationTargetException failure) {
        System.out.println("failed " + test.getName());
        failure.getCause().printStackTrace(System.out);
      }
    }
    // A failed test may leave the driver's threads running.
    System.exit(0);
  }

  static void testConnecting() throws SQLException {
    for (String options :
        List.of(
            "database=depot",
            "database=depot&user=anyone&password=anything",
            "database=depot&token=anything")) {
      try (Connection connection = connect(options)) {
        expect(List.of(7L), column(query(connection, "SELECT * FROM readings"), "pallets"));
      }
    }
  }

  static void testTheCatalogInTheUrlIsTheDatabase() throws SQLException {
    Connection connection = connect("catalog=depot");
    expect(List.of(7L), column(query(connection, "SELECT * FROM readings"), "pallets"));
    try {
      connection.close();
    } catch (SQLException failure) {
      // The driver closes the session a second time, after it has shut its own channel.
      expect("Channel shutdown invoked", failure.getMessage());
    }
  }

  static void testListing() throws SQLException {
    try (Connection connection = connect("")) {
      DatabaseMetaData about = connection.getMetaData();
      List<Object> catalogs = column(about.getCatalogs(), "TABLE_CAT");
      expect(true, catalogs.containsAll(List.of("default", "plant")));
      expect(List.of("iox"), column(about.getSchemas("plant", null), "TABLE_SCHEM"));
      expect(List.of("BASE TABLE"), column(about.getTableTypes(), "TABLE_TYPE"));
      expect(
          List.of("door", "logs", "readings"),
          column(about.getTables("plant", "iox", "%", null), "TABLE_NAME"));
      expect(
          List.of("time", "sensor", "value", "n"),
          column(about.getColumns("plant", "iox", "readings", "%"), "COLUMN_NAME"));
      expect(
          List.of(Types.DOUBLE),
          column(about.getColumns("plant", "iox", "readings", "value"), "DATA_TYPE"));
      expect(
          Set.of("time", "sensor"),
          Set.copyOf(column(about.getPrimaryKeys("plant", "iox", "readings"), "COLUMN_NAME")));
      expect(false, about.getImportedKeys("plant", "iox", "readings").next());
      expect(false, about.getExportedKeys("plant", "iox", "readings").next());
      expect(false, about.getCrossReference("plant", "iox", "logs", "plant", "iox", "door").next());
    }
  }

  /** A database browser asks these, and the driver throws where the server has no answer. */
  static void testEveryQuestionAboutTheServerHasAnAnswer() throws Exception {
    try (Connection connection = connect("")) {
      DatabaseMetaData about = connection.getMetaData();
      expect("flightrec", about.getDatabaseProductName());
      expect("\"", about.getIdentifierQuoteString());
      expect(false, about.isReadOnly());
      expect(false, about.supportsTransactions());
      expect(false, about.getSQLKeywords().isEmpty());
      List<String> unanswered = new ArrayList<>();
      for (Method question : DatabaseMetaData.class.getMethods()) {
        Class<?> answer = question.getReturnType();
        if (question.getParameterCount() > 0) continue;
        if (!answer.isPrimitive() && answer != String.class) continue;
        try {
          question.invoke(about);
        } catch (InvocationTargetException failure) {
          if (failure.getCause() instanceof UnsupportedOperationException) continue;
          unanswered.add(question.getName() + ": " + failure.getCause());
        }
      }
      expect(List.of(), unanswered);
      expect(false, about.supportsConvert(Types.INTEGER, Types.BIGINT));
      expect(true, about.supportsResultSetType(ResultSet.TYPE_FORWARD_ONLY));
    }
  }

  static void testWriting() throws SQLException {
    try (Connection connection = connect("database=jdbc");
        Statement statement = connection.createStatement()) {
      statement.executeUpdate(
          "CREATE TABLE bills (time TIMESTAMP, item VARCHAR, price DECIMAL(9, 2), paid BOOLEAN)");
      expect(1, statement.executeUpdate("INSERT INTO bills VALUES ('2026-01-01', 'a', 1, true)"));
      expect(false, statement.execute("INSERT INTO bills VALUES ('2026-01-01', 'b', 2, true)"));
      expect(1, statement.getUpdateCount());
      Timestamp time = Timestamp.from(START.plusMillis(1234));
      try (PreparedStatement insert =
          connection.prepareStatement("INSERT INTO bills VALUES (?, ?, ?, ?)")) {
        insert.setTimestamp(1, time, UTC);
        insert.setString(2, "c");
        insert.setBigDecimal(3, new BigDecimal("3.25"));
        insert.setNull(4, Types.BOOLEAN);
        expect(1, insert.executeUpdate());
        for (String item : List.of("d", "e")) {
          insert.setString(2, item);
          insert.setBoolean(4, false);
          insert.addBatch();
        }
        insert.executeBatch();
      }
      expect(
          List.of("a", "b", "c", "d", "e"),
          column(query(connection, "SELECT item FROM bills ORDER BY item"), "item"));
      ResultSet row = query(connection, "SELECT * FROM bills WHERE item = 'c'");
      expect(true, row.next());
      expect(time.toInstant(), row.getObject("time", Instant.class));
      expect(new BigDecimal("3.25"), row.getBigDecimal("price"));
      expect(null, row.getObject("paid"));
      row.close();
    }
  }

  static void testParametersWithABoundTimestamp() throws SQLException {
    String sql = "SELECT n FROM readings WHERE time >= ? AND sensor = ? AND value < ? ORDER BY n";
    try (Connection connection = connect("database=plant");
        PreparedStatement select = connection.prepareStatement(sql)) {
      expect(3, select.getParameterMetaData().getParameterCount());
      select.setTimestamp(1, Timestamp.from(START.plusSeconds(10)), UTC);
      select.setString(2, "a");
      select.setDouble(3, 7);
      expect(List.of(2L, 4L, 6L), column(select.executeQuery(), "n"));
      select.setTimestamp(1, Timestamp.from(START.plusMillis(10_001)), UTC);
      expect(List.of(4L, 6L), column(select.executeQuery(), "n"));
    }
  }

  static void testParametersThatSqlCannotType() throws SQLException {
    try (Connection connection = connect("database=plant");
        PreparedStatement select =
            connection.prepareStatement("SELECT value + ? AS sum FROM readings WHERE n = ?")) {
      select.setDouble(1, 0.25);
      select.setLong(2, 3);
      expect(List.of(3.75), column(select.executeQuery(), "sum"));
    }
  }

  static void testOtherTypesAreReadAndBound() throws SQLException {
    String sql =
        "SELECT seq, flags, data, interval '90 second' AS wait, date '2026-01-02' AS day,"
            + " [1, 2] AS list, NULL AS nothing FROM frames('door') WHERE data = ? AND seq = ?";
    try (Connection connection = connect("database=plant");
        PreparedStatement select = connection.prepareStatement(sql)) {
      select.setBytes(1, "shut!".getBytes(StandardCharsets.UTF_8));
      select.setLong(2, 1);
      ResultSet row = select.executeQuery();
      expect(true, row.next());
      expect(1L, row.getLong("seq"));
      expect(0, row.getInt("flags"));
      expect("shut!", new String(row.getBytes("data"), StandardCharsets.UTF_8));
      expect(Duration.ofSeconds(90), row.getObject("wait"));
      expect("2026-01-02", row.getObject("day").toString());
      expect(List.of(1, 2), List.of((Object[]) row.getArray("list").getArray()));
      expect(null, row.getObject("nothing"));
    }
  }

  static void testAnEmptyResultHasItsColumns() throws SQLException {
    try (Connection connection = connect("database=plant")) {
      String sql = "SELECT * FROM readings WHERE n < 0";
      expect(List.of(), column(query(connection, sql), "n"));
      // Of a plain statement with no rows, the driver lists each column twice.
      ResultSet rows = connection.prepareStatement(sql).executeQuery();
      ResultSetMetaData columns = rows.getMetaData();
      expect(4, columns.getColumnCount());
      expect(Types.VARCHAR, columns.getColumnType(2));
      expect(false, rows.next());
    }
  }

  static void testAResultOver16MiBKeepsItsNanoseconds() throws SQLException {
    try (Connection connection = connect("database=plant")) {
      ResultSet rows = query(connection, "SELECT * FROM logs ORDER BY time");
      int count = 0;
      for (; rows.next(); count++) {
        String digits = Integer.toString(count);
        expect("0".repeat(1000 - digits.length()) + digits, rows.getString("line"));
        expect(START.plusNanos(count), rows.getObject("time", Instant.class));
      }
      expect(20_000, count);
    }
  }

  static void testAnErrorSaysWhatIsWrongAndTheConnectionGoesOn() throws SQLException {
    try (Connection connection = connect("database=plant")) {
      try {
        query(connection, "SELECT valeu FROM readings");
        throw new AssertionError("The query did not fail.");
      } catch (SQLException refusal) {
        // The driver quotes the statement, so the word that is looked for is the server's own.
        expect(true, refusal.getMessage().contains("\"valeu\""));
      }
      expect(List.of(24L), column(query(connection, "SELECT count(*) AS n FROM readings"), "n"));
    }
  }

  /** test_jdbc.py compiles the example onto the class path, and checks what it prints. */
  static void testTheExampleInTheDocs() throws ReflectiveOperationException {
    Class.forName("Example").getMethod("main", String[].class).invoke(null, (Object) new String[0]);
  }

  private static Connection connect(String options) throws SQLException {
    return DriverManager.getConnection(
        "jdbc:arrow-flight-sql://" + address + "/?useEncryption=false&" + options);
  }

  private static ResultSet query(Connection connection, String sql) throws SQLException {
    return connection.createStatement().executeQuery(sql);
  }

  private static List<Object> column(ResultSet rows, String name) throws SQLException {
    try (rows) {
      List<Object> values = new ArrayList<>();
      while (rows.next()) values.add(rows.getObject(name));
      return values;
    }
  }

  private static void expect(Object expected, Object actual) {
    if (!Objects.equals(expected, actual)) {
      throw new AssertionError("Expected " + expected + ", but got " + actual);
    }
  }
}
