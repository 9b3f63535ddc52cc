"""Prints a day's figures for each site, which Spark works out from flightrec's archive.

    python daily.py ./data/archive/default/readings
    python daily.py s3a://bucket/prefix/default/readings --endpoint http://127.0.0.1:9000

The table has the columns `site`, `sensor` and `value`. docs/scaling.md says what to install.
"""

import argparse
import os
from pathlib import Path

from pyspark.sql import SparkSession

JARS = Path(__file__).resolve().with_name("build")
# `time` has microseconds, and `time_ns` every digit.
QUERY = """
    SELECT date, site, count(*) AS readings, count(DISTINCT sensor) AS sensors,
        sum(value) AS total, max(time_ns) AS last_ns
    FROM readings GROUP BY date, site ORDER BY date, site
"""


def open_spark(endpoint=None):
    """Spark on this machine. On a cluster, only the two Delta settings and S3's are needed."""
    settings = {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.session.timeZone": "UTC",
        "spark.master": "local[*]",
        "spark.driver.extraClassPath": f"{JARS}/*",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "4",
        "spark.databricks.delta.snapshotPartitions": "4",
    }
    if endpoint:
        settings |= {
            "spark.hadoop.fs.s3a.endpoint": endpoint,
            "spark.hadoop.fs.s3a.endpoint.region": os.environ.get("AWS_REGION", "us-east-1"),
            "spark.hadoop.fs.s3a.path.style.access": "true",
            "spark.hadoop.fs.s3a.aws.credentials.provider": (
                "software.amazon.awssdk.auth.credentials.EnvironmentVariableCredentialsProvider"
            ),
        }
    return SparkSession.builder.config(map=settings).getOrCreate()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", help="the table's folder, or its s3a:// address")
    parser.add_argument("--endpoint", help="for an S3 server other than AWS")
    parser.add_argument("--since", default="1970-01-01", help="the first day")
    arguments = parser.parse_args()

    spark = open_spark(arguments.endpoint)
    table = spark.read.format("delta").load(arguments.table)
    # The table is partitioned by `date`, so this passes over whole days.
    table.where(table["date"] >= arguments.since).createTempView("readings")
    for line in spark.sql(QUERY).toJSON().collect():
        print(line)
    spark.stop()


if __name__ == "__main__":
    main()
