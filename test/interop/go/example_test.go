package interop

import (
	"context"
	"fmt"
	"os"

	"github.com/apache/arrow-go/v18/arrow/flight/flightsql"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

// docs/clients.md shows this function, and test_go.py checks that the two are the same.
func printSensors(ctx context.Context, address string) error {
	plain := grpc.WithTransportCredentials(insecure.NewCredentials())
	client, err := flightsql.NewClient(address, nil, nil, plain)
	if err != nil {
		return err
	}
	defer client.Close()

	ctx = metadata.AppendToOutgoingContext(ctx, "database", "demo")
	info, err := client.Execute(ctx, "SELECT DISTINCT sensor FROM readings ORDER BY sensor")
	if err != nil {
		return err
	}
	reader, err := client.DoGet(ctx, info.Endpoint[0].Ticket)
	if err != nil {
		return err
	}
	defer reader.Release()
	for reader.Next() {
		fmt.Println(reader.RecordBatch().Column(0))
	}
	return reader.Err()
}

func Example() {
	if err := printSensors(context.Background(), os.Getenv("INTEROP_ADDRESS")); err != nil {
		fmt.Println(err)
	}
	// Output: ["a" "b"]
}
