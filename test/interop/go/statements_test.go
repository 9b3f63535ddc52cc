package interop

import (
	"context"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/flight"
	"github.com/apache/arrow-go/v18/arrow/flight/flightsql"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const endless = "SELECT sum(a.n * b.n % (c.n + 1)) FROM logs a, logs b, logs c"

func batchOf(t *testing.T, schema *arrow.Schema, rows string) arrow.RecordBatch {
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows))
	require.NoError(t, err)
	return batch
}

func (c *client) prepare(sql string) *flightsql.PreparedStatement {
	c.t.Helper()
	prepared, err := c.Prepare(c.ctx, sql)
	require.NoError(c.t, err)
	return prepared
}

// drain gives the error that ends a DoGet, which comes before or after its schema.
func (c *client) drain(ctx context.Context, info *flight.FlightInfo) error {
	reader, err := c.DoGet(ctx, info.Endpoint[0].Ticket)
	if err != nil {
		return err
	}
	defer reader.Release()
	for reader.Next() {
	}
	return reader.Err()
}

func TestStatementsWrite(t *testing.T) {
	c := connect(t, "go")
	c.update("CREATE TABLE levels (time TIMESTAMP, tank VARCHAR, level DOUBLE)")
	require.EqualValues(t, 1, c.update("INSERT INTO levels VALUES (now(), 'a', 1)"))

	// A write that comes as a query runs once, whether or not its ticket is read.
	_, err := c.Execute(c.ctx, "INSERT INTO levels VALUES (now(), 'b', 2)")
	require.NoError(t, err)
	c.query("INSERT INTO levels VALUES (now(), 'c', 3)")

	insert := c.prepare("INSERT INTO levels VALUES ($1, $2, $3)")
	insert.SetParameters(batchOf(t, insert.ParameterSchema(),
		`[{"1": 0, "2": "d", "3": 4}, {"1": 0, "2": "e", "3": null}]`))
	count, err := insert.ExecuteUpdate(c.ctx)
	require.NoError(t, err)
	require.EqualValues(t, 2, count)
	require.NoError(t, insert.Close(c.ctx))

	batch := batchOf(t, c.query("FROM levels").schema, `[{"time": 0, "tank": "f", "level": 6}]`)
	reader, err := array.NewRecordReader(batch.Schema(), []arrow.RecordBatch{batch})
	require.NoError(t, err)
	count, err = c.ExecuteIngest(c.ctx, reader, &flightsql.ExecuteIngestOpts{
		Table: "levels",
		TableDefinitionOptions: &flightsql.TableDefinitionOptions{
			IfNotExist: flightsql.TableDefinitionOptionsTableNotExistOptionFail,
			IfExists:   flightsql.TableDefinitionOptionsTableExistsOptionAppend,
		},
	})
	require.NoError(t, err)
	require.EqualValues(t, 1, count)

	require.Equal(t, [][]any{{"a", 1.0}, {"b", 2.0}, {"c", 3.0}, {"d", 4.0}, {"e", nil}, {"f", 6.0}},
		c.query("SELECT tank, level FROM levels ORDER BY tank").rows)
}

func TestStatementsTakeParametersAndKeepOneSchema(t *testing.T) {
	c := connect(t, "plant")
	const sql = "SELECT * FROM readings WHERE time >= $since AND sensor = $sensor ORDER BY time LIMIT 2"
	prepared := c.prepare(sql)
	described, err := prepared.GetSchema(c.ctx)
	require.NoError(t, err)
	requireSchema(t, prepared.DatasetSchema(), described.Schema)
	for sensor, expected := range map[string][]any{"a": {int64(2), int64(4)}, "b": {int64(3), int64(5)}} {
		prepared.SetParameters(batchOf(t, prepared.ParameterSchema(),
			`[{"since": "2026-01-01T00:00:10Z", "sensor": "`+sensor+`"}]`))
		read := c.fetch(prepared.Execute(c.ctx))
		require.Equal(t, expected, read.column("n"))
		requireSchema(t, read.schema, described.Schema)
	}
	described, err = c.GetExecuteSchema(c.ctx, "FROM readings")
	require.NoError(t, err)
	requireSchema(t, prepared.DatasetSchema(), described.Schema)

	closed := flightsql.NewPreparedStatement(c.Client, prepared.Handle())
	require.NoError(t, prepared.Close(c.ctx))
	_, err = closed.Execute(c.ctx)
	require.Equal(t, codes.NotFound, status.Code(err))
}

func TestStatementsAreCancelledWhileTheyRun(t *testing.T) {
	c := connect(t, "plant")
	info, err := c.Execute(c.ctx, endless)
	require.NoError(t, err)
	// DoGet returns with the schema, so the query is under way.
	reader, err := c.DoGet(c.ctx, info.Endpoint[0].Ticket)
	require.NoError(t, err)
	defer reader.Release()
	cancelled, err := c.CancelFlightInfo(c.ctx, &flight.CancelFlightInfoRequest{Info: info})
	require.NoError(t, err)
	require.Equal(t, flight.CancelStatusCancelled, cancelled.Status)
	require.False(t, reader.Next())
	require.Equal(t, codes.Canceled, status.Code(reader.Err()))
	require.Len(t, c.query("FROM readings").rows, 24)
}

func TestStatementsAreCancelledBeforeTheyAreRead(t *testing.T) {
	c := connect(t, "plant")
	info, err := c.Execute(c.ctx, endless)
	require.NoError(t, err)
	cancelled, err := c.CancelQuery(c.ctx, info)
	require.NoError(t, err)
	require.Equal(t, flightsql.CancelResultCancelled, cancelled)
	require.Error(t, c.drain(c.ctx, info))
}

// There are more of them than the server runs at once, so the last query shows that they ended.
func TestStatementsEndWhenTheirCallerHangsUp(t *testing.T) {
	c := connect(t, "plant")
	const callers = 20
	outcomes := make(chan error)
	for range callers {
		go func() {
			ctx, hangUp := context.WithCancel(c.ctx)
			info, err := c.Execute(ctx, endless)
			if err == nil {
				_, err = c.DoGet(ctx, info.Endpoint[0].Ticket)
			}
			hangUp()
			outcomes <- err
		}()
	}
	for range callers {
		require.NoError(t, <-outcomes)
	}
	require.Len(t, c.query("FROM readings").rows, 24)
}

func TestStatementsRefuseTransactions(t *testing.T) {
	c := connect(t, "plant")
	_, err := c.BeginTransaction(c.ctx)
	require.Equal(t, codes.Unimplemented, status.Code(err))
}

func TestSessionsKeepTheirOwnCatalog(t *testing.T) {
	set := func(c *client, name, value string) map[string]*flight.SetSessionOptionsResultError {
		options, err := flight.NewSessionOptionValues(map[string]any{name: value})
		require.NoError(t, err)
		answer, err := c.SetSessionOptions(c.ctx, &flight.SetSessionOptionsRequest{SessionOptions: options})
		require.NoError(t, err)
		return answer.Errors
	}
	plant := connect(t, "", flight.NewClientCookieMiddleware())
	depot := connect(t, "", flight.NewClientCookieMiddleware())
	require.Empty(t, set(plant, "catalog", "plant"))
	require.Empty(t, set(depot, "catalog", "depot"))
	require.Equal(t, flight.SetSessionOptionsResultErrorInvalidName, set(plant, "hue", "red")["hue"].GetValue())
	require.Len(t, plant.query("FROM readings").rows, 24)
	require.Len(t, depot.query("FROM readings").rows, 1)

	options, err := plant.GetSessionOptions(plant.ctx, &flight.GetSessionOptionsRequest{})
	require.NoError(t, err)
	require.Equal(t, "plant", options.SessionOptions["catalog"].GetStringValue())

	closed, err := plant.CloseSession(plant.ctx, &flight.CloseSessionRequest{})
	require.NoError(t, err)
	require.Equal(t, flight.CloseSessionResultClosed, closed.Status)
	require.Equal(t, [][]any{{"default"}}, plant.query("SELECT database()").rows)
	require.Equal(t, [][]any{{"depot"}}, depot.query("SELECT database()").rows)
}
