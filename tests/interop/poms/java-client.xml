<!-- What RoundTrip.java needs. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>feedsieve</groupId><artifactId>client</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.avro</groupId><artifactId>avro</artifactId><version>1.12.2</version></dependency>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka-clients</artifactId><version>4.1.1</version></dependency>
  </dependencies>
</project>
