<?xml version="1.0" encoding="UTF-8"?>
<!-- Maven only fetches the driver. The tests are compiled with javac. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>flightrec</groupId>
  <artifactId>interop</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.11.0</version>
        <configuration>
          <artifactItems>
            <artifactItem>
              <groupId>org.apache.arrow</groupId>
              <artifactId>flight-sql-jdbc-driver</artifactId>
              <version>18.3.0</version>
            </artifactItem>
          </artifactItems>
          <outputDirectory>build</outputDirectory>
          <stripVersion>true</stripVersion>
          <overWriteReleases>true</overWriteReleases>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
