<!-- Debezium's PostgreSQL connector, as a plugin of Kafka Connect. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>feedsieve</groupId><artifactId>debezium</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>io.debezium</groupId><artifactId>debezium-connector-postgres</artifactId><version>3.7.1.Final</version>
      <exclusions><exclusion><groupId>org.apache.kafka</groupId><artifactId>*</artifactId></exclusion></exclusions>
    </dependency>
  </dependencies>
</project>
