// Package interop drives a running flightrec with Go's clients. test_go.py starts the server, fills
// the database "plant" as plant.py describes, and runs these tests.
package interop

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/flight"
	"github.com/apache/arrow-go/v18/arrow/flight/flightsql"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func setting(t *testing.T, name string) string {
	value := os.Getenv(name)
	require.NotEmpty(t, value, "%s is not set. Run these tests with npm run test:interop.", name)
	return value
}

// client keeps gRPC's default limit of 4 MiB a message, as Grafana does.
type client struct {
	*flightsql.Client
	t   *testing.T
	ctx context.Context
}

// connect sends no database header if database is empty.
func connect(t *testing.T, database string, middleware ...flight.ClientMiddleware) *client {
	plain := grpc.WithTransportCredentials(insecure.NewCredentials())
	opened, err := flightsql.NewClient(setting(t, "INTEROP_ADDRESS"), nil, middleware, plain)
	require.NoError(t, err)
	t.Cleanup(func() { opened.Close() })
	ctx := t.Context()
	if database != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "database", database)
	}
	return &client{opened, t, ctx}
}

type result struct {
	schema  *arrow.Schema
	rows    [][]any
	batches int
	headers metadata.MD
}

func (r result) column(name string) []any {
	index := r.schema.FieldIndices(name)[0]
	values := []any{}
	for _, row := range r.rows {
		values = append(values, row[index])
	}
	return values
}

// fetch reads what a GetFlightInfo promised, and holds DoGet to that promise.
func (c *client) fetch(info *flight.FlightInfo, err error) result {
	c.t.Helper()
	require.NoError(c.t, err)
	require.Len(c.t, info.Endpoint, 1)
	require.Empty(c.t, info.Endpoint[0].Location)
	read := result{rows: [][]any{}}
	reader, err := c.DoGet(c.ctx, info.Endpoint[0].Ticket, grpc.Header(&read.headers))
	require.NoError(c.t, err)
	defer reader.Release()
	read.schema = reader.Schema()
	requireSchema(c.t, read.schema, info.Schema)
	for reader.Next() {
		batch := reader.RecordBatch()
		read.batches++
		for row := range int(batch.NumRows()) {
			values := make([]any, batch.NumCols())
			for index, column := range batch.Columns() {
				values[index] = valueAt(column, row)
			}
			read.rows = append(read.rows, values)
		}
	}
	require.NoError(c.t, reader.Err())
	// A write has no columns, and counts the rows that it wrote.
	if read.schema.NumFields() > 0 {
		require.Contains(c.t, []int64{-1, int64(len(read.rows))}, info.TotalRecords)
	}
	return read
}

func (c *client) query(sql string) result {
	c.t.Helper()
	return c.fetch(c.Execute(c.ctx, sql))
}

func (c *client) update(sql string) int64 {
	c.t.Helper()
	count, err := c.ExecuteUpdate(c.ctx, sql)
	require.NoError(c.t, err)
	return count
}

func parseSchema(t *testing.T, serialized []byte) *arrow.Schema {
	t.Helper()
	schema, err := flight.DeserializeSchema(serialized, memory.DefaultAllocator)
	require.NoError(t, err)
	return schema
}

func requireSchema(t *testing.T, expected *arrow.Schema, serialized []byte) {
	t.Helper()
	actual := parseSchema(t, serialized)
	require.Truef(t, expected.Equal(actual), "expected %s\nactual %s", expected, actual)
}

// valueAt takes timestamps and durations as nanoseconds whatever their unit, as Grafana does.
func valueAt(column arrow.Array, row int) any {
	if column.IsNull(row) {
		return nil
	}
	switch typed := column.(type) {
	case *array.Timestamp:
		return time.Unix(0, int64(typed.Value(row))).UTC()
	case *array.Duration:
		return time.Duration(typed.Value(row))
	case *array.DenseUnion:
		return valueAt(typed.Field(typed.ChildID(row)), int(typed.ValueOffset(row)))
	case *array.List:
		items := []any{}
		for item, end := typed.ValueOffsets(row); item < end; item++ {
			items = append(items, valueAt(typed.ListValues(), int(item)))
		}
		return items
	}
	return column.GetOneForMarshal(row)
}
