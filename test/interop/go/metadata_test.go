package interop

import (
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/flight"
	"github.com/apache/arrow-go/v18/arrow/flight/flightsql"
	"github.com/apache/arrow-go/v18/arrow/flight/flightsql/schema_ref"
	"github.com/stretchr/testify/require"
)

func TestMetadataHasTheReferenceSchemas(t *testing.T) {
	c := connect(t, "plant")
	ctx := c.ctx
	table := flightsql.TableRef{Table: "readings"}
	bare, full := &flightsql.GetTablesOpts{}, &flightsql.GetTablesOpts{IncludeSchema: true}
	described := func(answer *flight.SchemaResult, err error) []byte {
		t.Helper()
		require.NoError(t, err)
		return answer.Schema
	}
	check := func(reference *arrow.Schema, read result, serialized []byte) {
		t.Helper()
		require.Truef(t, reference.Equal(read.schema), "expected %s\nactual %s", reference, read.schema)
		requireSchema(t, reference, serialized)
	}

	check(schema_ref.Catalogs, c.fetch(c.GetCatalogs(ctx)), described(c.GetCatalogsSchema(ctx)))
	check(schema_ref.DBSchemas,
		c.fetch(c.GetDBSchemas(ctx, &flightsql.GetDBSchemasOpts{})), described(c.GetDBSchemasSchema(ctx)))
	check(schema_ref.Tables, c.fetch(c.GetTables(ctx, bare)), described(c.GetTablesSchema(ctx, bare)))
	check(schema_ref.TablesWithIncludedSchema,
		c.fetch(c.GetTables(ctx, full)), described(c.GetTablesSchema(ctx, full)))
	check(schema_ref.TableTypes, c.fetch(c.GetTableTypes(ctx)), described(c.GetTableTypesSchema(ctx)))
	check(schema_ref.PrimaryKeys,
		c.fetch(c.GetPrimaryKeys(ctx, table)), described(c.GetPrimaryKeysSchema(ctx)))
	check(schema_ref.ImportedKeys,
		c.fetch(c.GetImportedKeys(ctx, table)), described(c.GetImportedKeysSchema(ctx)))
	check(schema_ref.ExportedKeys,
		c.fetch(c.GetExportedKeys(ctx, table)), described(c.GetExportedKeysSchema(ctx)))
	check(schema_ref.CrossReference,
		c.fetch(c.GetCrossReference(ctx, table, table)), described(c.GetCrossReferenceSchema(ctx)))
	check(schema_ref.XdbcTypeInfo,
		c.fetch(c.GetXdbcTypeInfo(ctx, nil)), described(c.GetXdbcTypeInfoSchema(ctx)))
	check(schema_ref.SqlInfo, c.fetch(c.GetSqlInfo(ctx, nil)), described(c.GetSqlInfoSchema(ctx)))
}

func TestMetadataFilters(t *testing.T) {
	c := connect(t, "")
	require.Subset(t, c.fetch(c.GetCatalogs(c.ctx)).column("catalog_name"), []any{"default", "plant"})
	schemas := c.fetch(c.GetDBSchemas(c.ctx, &flightsql.GetDBSchemasOpts{Catalog: new("plant")}))
	require.Equal(t, [][]any{{"plant", "iox"}}, schemas.rows)

	tables := func(options *flightsql.GetTablesOpts) []any {
		options.Catalog = new("plant")
		return c.fetch(c.GetTables(c.ctx, options)).column("table_name")
	}
	require.Equal(t, []any{"door", "logs"}, tables(&flightsql.GetTablesOpts{TableNameFilterPattern: new("_o%")}))
	require.Empty(t, tables(&flightsql.GetTablesOpts{TableNameFilterPattern: new(".*")}))
	require.Empty(t, tables(&flightsql.GetTablesOpts{DbSchemaFilterPattern: new("other")}))
	require.Empty(t, tables(&flightsql.GetTablesOpts{TableTypes: []string{"VIEW"}}))

	keys := c.fetch(c.GetPrimaryKeys(c.ctx, flightsql.TableRef{Catalog: new("plant"), Table: "readings"}))
	require.ElementsMatch(t, []any{"time", "sensor"}, keys.column("column_name"))
	require.Equal(t, []any{int32(1), int32(2)}, keys.column("key_sequence"))

	const bigint = int32(-5)
	require.Contains(t, c.fetch(c.GetXdbcTypeInfo(c.ctx, new(bigint))).column("type_name"), "BIGINT")
	name := c.fetch(c.GetSqlInfo(c.ctx, []flightsql.SqlInfo{flightsql.SqlInfoFlightSqlServerName}))
	require.Equal(t, [][]any{{uint32(0), "flightrec"}}, name.rows)
}
