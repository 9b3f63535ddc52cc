<?xml version="1.0" encoding="UTF-8"?>
<!-- The jars that Spark needs for Delta tables on S3. `mvn dependency:copy-dependencies` puts them in build/. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>flightrec</groupId>
  <artifactId>spark-example</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>io.delta</groupId>
      <artifactId>delta-spark_4.2_2.13</artifactId>
      <version>4.4.1</version>
    </dependency>
    <!-- Its version is that of the Hadoop in pyspark. -->
    <dependency>
      <groupId>org.apache.hadoop</groupId>
      <artifactId>hadoop-aws</artifactId>
      <version>3.5.0</version>
    </dependency>
  </dependencies>
  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.11.0</version>
        <configuration>
          <outputDirectory>build</outputDirectory>
          <!-- Spark has the rest, some in later versions. -->
          <includeGroupIds>io.delta,io.unitycatalog,org.apache.hadoop,software.amazon</includeGroupIds>
          <excludeArtifactIds>hadoop-client-api,hadoop-client-runtime</excludeArtifactIds>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
