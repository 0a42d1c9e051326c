<!-- What kafka-topics.sh and kafka-acls.sh run. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>feedsieve</groupId><artifactId>kafka-tools</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka-tools</artifactId><version>4.1.1</version></dependency>
  </dependencies>
</project>
