package interop

import (
	"context"
	"errors"
	"maps"
	"strings"
	"testing"

	"github.com/apache/arrow-adbc/go/adbc"
	"github.com/apache/arrow-adbc/go/adbc/drivermgr"
	"github.com/apache/arrow-adbc/go/adbc/validation"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/flight/flightsql"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/stretchr/testify/suite"
)

// quirks tells ADBC's suite what to expect. The driver is the shared library of the Python package
// adbc-driver-flightsql, loaded by ADBC's driver manager. docs/clients.md explains each "false".
type quirks struct {
	t *testing.T
}

func (q *quirks) SetupDriver(t *testing.T) adbc.Driver {
	q.t = t
	return drivermgr.Driver{}
}

func (q *quirks) DatabaseOptions() map[string]string {
	return map[string]string{
		"driver":          setting(q.t, "INTEROP_ADBC_DRIVER"),
		adbc.OptionKeyURI: "grpc://" + setting(q.t, "INTEROP_ADDRESS"),

		"adbc.flight.sql.rpc.call_header.database": q.Catalog(),
	}
}

func (*quirks) TearDownDriver(*testing.T, adbc.Driver) {}
func (*quirks) Alloc() memory.Allocator                { return memory.DefaultAllocator }
func (*quirks) Catalog() string                        { return "validation" }
func (*quirks) DBSchema() string                       { return "iox" }
func (*quirks) BindParameter(int) string               { return "?" }
func (*quirks) SupportsConcurrentStatements() bool     { return true }
func (*quirks) SupportsDynamicParameterBinding() bool  { return true }
func (*quirks) SupportsGetParameterSchema() bool       { return true }

// The server has none of these.
func (*quirks) SupportsTransactions() bool                  { return false }
func (*quirks) SupportsStatistics() bool                    { return false }
func (*quirks) SupportsErrorIngestIncompatibleSchema() bool { return false }

// The driver manager's Go binding has none of these. test_adbc.py covers them.
func (*quirks) SupportsCurrentCatalogSchema() bool { return false }
func (*quirks) SupportsGetSetOptions() bool        { return false }
func (*quirks) SupportsExecuteSchema() bool        { return false }
func (*quirks) SupportsPartitionedData() bool      { return false }

// One case wants a SQLSTATE from an append that fails, and Flight has no place for one.
func (q *quirks) SupportsBulkIngest(mode string) bool {
	return mode != adbc.OptionValueIngestModeAppend || !strings.HasSuffix(q.t.Name(), "IngestErrors")
}

func (q *quirks) GetMetadata(code adbc.InfoCode) any {
	fromServer := func(id flightsql.SqlInfo) any {
		c := connect(q.t, "")
		return c.fetch(c.GetSqlInfo(c.ctx, []flightsql.SqlInfo{id})).rows[0][1]
	}
	switch code {
	case adbc.InfoDriverName:
		return "ADBC Flight SQL Driver - Go"
	case adbc.InfoDriverVersion:
		return "(unknown or development build)"
	case adbc.InfoDriverArrowVersion:
		return "v18.8.0"
	case adbc.InfoDriverADBCVersion:
		return adbc.AdbcVersion1_1_0
	case adbc.InfoVendorName:
		return "flightrec"
	case adbc.InfoVendorVersion:
		return fromServer(flightsql.SqlInfoFlightSqlServerVersion)
	case adbc.InfoVendorArrowVersion:
		return fromServer(flightsql.SqlInfoFlightSqlServerArrowVersion)
	}
	return nil
}

func (q *quirks) CreateSampleTable(name string, batch arrow.RecordBatch) error {
	reader, err := array.NewRecordReader(batch.Schema(), []arrow.RecordBatch{batch})
	if err != nil {
		return err
	}
	defer reader.Release()
	c := connect(q.t, q.Catalog())
	_, err = c.ExecuteIngest(c.ctx, reader, &flightsql.ExecuteIngestOpts{
		Table: name,
		TableDefinitionOptions: &flightsql.TableDefinitionOptions{
			IfNotExist: flightsql.TableDefinitionOptionsTableNotExistOptionCreate,
			IfExists:   flightsql.TableDefinitionOptionsTableExistsOptionReplace,
		},
	})
	return err
}

func (q *quirks) SampleTableSchemaMetadata(table string, kind arrow.DataType) arrow.Metadata {
	facts := map[string]string{"TYPE_NAME": "VARCHAR", "IS_CASE_SENSITIVE": "1"}
	if kind.ID() == arrow.INT64 {
		facts = map[string]string{
			"TYPE_NAME": "BIGINT", "IS_CASE_SENSITIVE": "0", "PRECISION": "19", "SCALE": "0",
		}
	}
	maps.Copy(facts, map[string]string{
		"CATALOG_NAME": q.Catalog(), "DB_SCHEMA_NAME": "iox", "SCHEMA_NAME": "iox", "TABLE_NAME": table,
		"IS_AUTO_INCREMENT": "0", "IS_SEARCHABLE": "1",
	})
	prefixed := map[string]string{}
	for key, value := range facts {
		prefixed["ARROW:FLIGHT:SQL:"+key] = value
	}
	return arrow.MetadataFrom(prefixed)
}

func (*quirks) DropTable(connection adbc.Connection, name string) error {
	statement, err := connection.NewStatement()
	if err != nil {
		return err
	}
	if err = statement.SetSqlQuery(`DROP TABLE IF EXISTS "` + name + `"`); err == nil {
		_, err = statement.ExecuteUpdate(context.Background())
	}
	return errors.Join(err, statement.Close())
}

// The driver keeps an ingest's rows bound, and then refuses a plain query without calling the
// server. A renewingStatement starts afresh when a query follows an ingest.
type renewingStatement struct {
	adbc.Statement
	connection adbc.Connection
	ingested   bool
}

func (s *renewingStatement) SetOption(key, value string) error {
	s.ingested = s.ingested || key == adbc.OptionKeyIngestTargetTable
	return s.Statement.SetOption(key, value)
}

func (s *renewingStatement) SetSqlQuery(query string) (err error) {
	if s.ingested {
		s.ingested = false
		if err = s.Statement.Close(); err != nil {
			return err
		}
		if s.Statement, err = s.connection.NewStatement(); err != nil {
			return err
		}
	}
	return s.Statement.SetSqlQuery(query)
}

type renewingConnection struct{ adbc.Connection }

func (c renewingConnection) NewStatement() (adbc.Statement, error) {
	statement, err := c.Connection.NewStatement()
	return &renewingStatement{Statement: statement, connection: c.Connection}, err
}

type statementTests struct{ validation.StatementTests }

func (s *statementTests) SetupTest() {
	s.StatementTests.SetupTest()
	s.Cnxn = renewingConnection{s.Cnxn}
}

func (s *statementTests) TestSqlPartitionedInts() {
	s.T().Skip("The driver manager's Go binding refuses with an error that the suite cannot read.")
}

func TestValidation(t *testing.T) {
	q := &quirks{}
	t.Run("Database", func(t *testing.T) { suite.Run(t, &validation.DatabaseTests{Quirks: q}) })
	t.Run("Connection", func(t *testing.T) { suite.Run(t, &validation.ConnectionTests{Quirks: q}) })
	t.Run("Statement", func(t *testing.T) { suite.Run(t, &statementTests{validation.StatementTests{Quirks: q}}) })
}
