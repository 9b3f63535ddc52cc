package interop

// These tests make the calls of Grafana's two plugins with arrow-go, the client that both are built
// on, and apply the plugins' limits to the answers. The plugins' own code does not run here.

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/flight/flightsql"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

func datasource(t *testing.T, database string) *client {
	c := connect(t, database)
	c.ctx = metadata.AppendToOutgoingContext(c.ctx, "authorization", "Bearer anything")
	return c
}

// panel runs a query as QueryData does, and fails on what Grafana cannot show or must not.
func (c *client) panel(sql string) result {
	c.t.Helper()
	read := c.query(sql)
	for _, field := range read.schema.Fields() {
		id := field.Type.ID()
		others := []arrow.Type{
			arrow.STRING, arrow.BOOL, arrow.FLOAT32, arrow.FLOAT64, arrow.TIMESTAMP, arrow.DURATION,
		}
		if !arrow.IsInteger(id) {
			require.Contains(c.t, others, id, "Grafana cannot convert %s", field)
		}
	}
	require.Empty(c.t, read.headers.Get("authorization"), "Grafana shows DoGet's headers")
	return read
}

// dashboard is what the macros expand from.
type dashboard struct {
	from, to time.Time
	interval time.Duration
}

func (d dashboard) expand(sql string) string {
	from, to := d.from.Format(time.RFC3339), d.to.Format(time.RFC3339)
	between := fmt.Sprintf("time >= '%s' AND time <= '%s'", from, to)
	interval := fmt.Sprintf("interval '%d second'", d.interval/time.Second)
	bin := "date_bin(" + interval + ", time, timestamp '1970-01-01T00:00:00Z')"
	pairs := []string{
		"$__timeFilter(time)", between,
		"$__timeRange(time)", between,
		"$__timeRangeFrom(time)", "time >= '" + from + "'",
		"$__timeRangeTo(time)", "time <= '" + to + "'",
		"$__timeFrom", "cast('" + from + "' as timestamp)",
		"$__timeTo", "cast('" + to + "' as timestamp)",
		"$__interval", interval,
		"$__dateBin(time)", bin,
		"$__dateBinAlias(time)", bin + " as time_binned",
	}
	var parts, named []string
	for _, unit := range []string{"year", "month", "day", "hour", "minute"} {
		part := "datepart('" + unit + "', time)"
		parts = append([]string{part}, parts...)
		named = append([]string{part + " as time_" + unit}, named...)
		pairs = append(pairs,
			"$__timeGroup(time, "+unit+")", strings.Join(parts, ","),
			"$__timeGroupAlias(time, "+unit+")", strings.Join(named, ","))
	}
	return strings.NewReplacer(pairs...).Replace(sql)
}

func second(n int) time.Time { return start.Add(time.Duration(n) * time.Second) }

func TestGrafanaHealthCheck(t *testing.T) {
	for _, database := range []string{"plant", "default", "not-written-yet"} {
		require.EqualValues(t, 1, datasource(t, database).panel("select 1").rows[0][0])
	}
}

func TestGrafanaShakesHandsOnceForAPassword(t *testing.T) {
	c := connect(t, "plant")
	ctx, err := c.Client.Client.AuthenticateBasicToken(c.ctx, "anyone", "unpadded")
	require.NoError(t, err)
	c.ctx = ctx
	for range 2 {
		require.Equal(t, [][]any{{int64(24)}}, c.panel("SELECT count(*) FROM readings").rows)
	}
}

func TestGrafanaMacros(t *testing.T) {
	const span = "SELECT min(n), max(n) FROM readings WHERE "
	type row = []any
	cases := map[string][]row{
		span + "$__timeFilter(time)":                       {{int64(2), int64(5)}},
		span + "$__timeRange(time)":                        {{int64(2), int64(5)}},
		span + "$__timeRangeFrom(time)":                    {{int64(2), int64(23)}},
		span + "$__timeRangeTo(time)":                      {{int64(0), int64(5)}},
		span + "time >= $__timeFrom AND time < $__timeTo":  {{int64(2), int64(4)}},
		span + "time > $__timeTo - $__interval":            {{int64(4), int64(23)}},
		"SELECT $__timeFrom, $__timeTo, $__interval AS by": {{second(10), second(25), 10 * time.Second}},

		"SELECT $__dateBin(time) AS time, avg(value), sum(n) FROM readings" +
			" WHERE $__timeFilter(time) GROUP BY 1 ORDER BY 1": {
			{second(10), 3.0, int64(5)}, {second(20), 5.0, int64(9)},
		},
		"SELECT $__dateBinAlias(time), sensor, max(value) * 1.5 FROM readings WHERE n < 3" +
			" GROUP BY time_binned, sensor ORDER BY time_binned, sensor": {
			{second(0), "a", 0.75}, {second(0), "b", 2.25}, {second(10), "a", 3.75},
		},
		"SELECT $__dateBin(time), sum(size) FROM door GROUP BY $__dateBin(time)": {
			{second(0), int64(9)},
		},
		"SELECT $__timeGroup(time, hour), count(*) FROM readings GROUP BY $__timeGroup(time, hour)": {
			{int64(0), int64(1), int64(1), int64(2026), int64(24)},
		},
		"SELECT $__timeGroupAlias(time, minute), count(*) FROM readings" +
			" GROUP BY $__timeGroup(time, minute) ORDER BY time_minute": {
			{int64(0), int64(0), int64(1), int64(1), int64(2026), int64(12)},
			{int64(1), int64(0), int64(1), int64(1), int64(2026), int64(12)},
		},
	}
	for _, zone := range []*time.Location{time.UTC, time.FixedZone("east", 2*3600)} {
		board := dashboard{second(10).In(zone), second(25).In(zone), 10 * time.Second}
		for sql, expected := range cases {
			t.Run(zone.String()+" "+sql, func(t *testing.T) {
				require.Equal(t, expected, datasource(t, "plant").panel(board.expand(sql)).rows)
			})
		}
	}
}

func TestGrafanaZoomedInBelowASecond(t *testing.T) {
	board := dashboard{second(5), second(10), 20 * time.Millisecond}
	sql := "SELECT $__dateBin(time), sum(n) FROM readings WHERE $__timeFilter(time) GROUP BY 1 ORDER BY 1"
	expected := [][]any{{second(5), int64(1)}, {second(10), int64(2)}}
	require.Equal(t, expected, datasource(t, "plant").panel(board.expand(sql)).rows)
}

func TestGrafanaRunsTheQueryInTheDocs(t *testing.T) {
	board := dashboard{second(0), second(119), time.Minute}
	require.Equal(t, [][]any{
		{second(0), "a", 5.5}, {second(0), "b", 6.5}, {second(60), "a", 17.5}, {second(60), "b", 18.5},
	}, datasource(t, "plant").panel(board.expand(setting(t, "INTEROP_PANEL"))).rows)
}

func TestGrafanaDiscoveryInInfluxDBMode(t *testing.T) {
	c := datasource(t, "plant")
	tables := c.panel(
		"SELECT table_name FROM information_schema.tables WHERE table_schema = 'iox' ORDER BY table_name")
	require.Equal(t, [][]any{{"door"}, {"logs"}, {"readings"}}, tables.rows)
	columns := c.panel("SELECT column_name, data_type FROM information_schema.columns" +
		" WHERE table_schema = 'iox' AND table_name = 'readings' ORDER BY column_name")
	require.Equal(t, []any{"n", "sensor", "time", "value"}, columns.column("column_name"))
	require.Equal(t, []any{"n", "BIGINT"}, columns.rows[0])
	require.Contains(t, columns.rows[2][1], "TIMESTAMP")
	require.Equal(t, [][]any{{"plant"}}, c.panel("SELECT database()").rows)
}

func TestGrafanaResourcesOfTheFlightSQLPlugin(t *testing.T) {
	c := datasource(t, "plant")
	tables := c.fetch(c.GetTables(c.ctx, &flightsql.GetTablesOpts{
		TableTypes: []string{"BASE TABLE", "table"},
	}))
	require.Equal(t, []any{"door", "logs", "readings"}, tables.column("table_name"))

	columnsOf := func(table string) result {
		options := flightsql.GetTablesOpts{TableNameFilterPattern: &table, IncludeSchema: true}
		return c.fetch(c.GetTables(c.ctx, &options))
	}
	// The plugin looks at the first row alone, and takes any batch to have one.
	schema := parseSchema(t, columnsOf("readings").column("table_schema")[0].([]byte))
	require.Equal(t, 4, schema.NumFields())
	require.Equal(t, "sensor", schema.Field(1).Name)
	require.Zero(t, columnsOf("absent").batches)

	// Its editor finds the keywords and the four lists of functions by row, not by id.
	info := c.fetch(c.GetSqlInfo(c.ctx, []flightsql.SqlInfo{}))
	for offset, row := range info.rows[17:22] {
		require.EqualValues(t, 508+offset, row[0])
		require.NotEmpty(t, row[1].([]any))
	}
}

func TestGrafanaEmptyResult(t *testing.T) {
	read := datasource(t, "plant").panel("SELECT * FROM readings WHERE time > now() + interval '99 year'")
	require.Empty(t, read.rows)
	require.Equal(t, 4, read.schema.NumFields())
}

func TestGrafanaResultOver16MiB(t *testing.T) {
	read := datasource(t, "plant").panel("SELECT * FROM logs ORDER BY time")
	require.Len(t, read.rows, 20_000)
	for n, row := range read.rows {
		require.Equal(t, []any{start.Add(time.Duration(n)), int64(n), fmt.Sprintf("%01000d", n)}, row)
	}
}

// Older versions of Grafana show a failed DoGet as a success.
func TestGrafanaGetsErrorsFromGetFlightInfo(t *testing.T) {
	c := datasource(t, "plant")
	for sql, word := range map[string]string{
		"SELEC 1":                    "SELEC",
		"SELECT * FROM absent":       "absent",
		"SELECT valeu FROM readings": "valeu",
	} {
		_, err := c.Execute(c.ctx, sql)
		require.ErrorContains(t, err, word)
		require.Contains(t, []codes.Code{codes.InvalidArgument, codes.NotFound}, status.Code(err))
	}
}
