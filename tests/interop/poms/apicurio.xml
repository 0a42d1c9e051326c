<!-- Apicurio Registry, with its data in memory. Maven has its jars but no runnable one, so Quarkus assembles that. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>feedsieve</groupId><artifactId>registry</artifactId><version>1</version>
  <properties>
    <apicurio>2.0.2.Final</apicurio>
    <!-- These jars carry no index, and without one Quarkus finds no endpoints. -->
    <quarkus.index-dependency.app.group-id>io.apicurio</quarkus.index-dependency.app.group-id>
    <quarkus.index-dependency.app.artifact-id>apicurio-registry-app</quarkus.index-dependency.app.artifact-id>
    <quarkus.index-dependency.common.group-id>io.apicurio</quarkus.index-dependency.common.group-id>
    <quarkus.index-dependency.common.artifact-id>apicurio-registry-common</quarkus.index-dependency.common.artifact-id>
  </properties>
  <dependencyManagement><dependencies>
    <dependency>
      <groupId>io.apicurio</groupId><artifactId>apicurio-registry</artifactId><version>${apicurio}</version>
      <type>pom</type><scope>import</scope>
    </dependency>
  </dependencies></dependencyManagement>
  <dependencies>
    <dependency>
      <groupId>io.apicurio</groupId><artifactId>apicurio-registry-app</artifactId><version>${apicurio}</version>
      <!-- Published elsewhere, and used only for JSON Schema. -->
      <exclusions>
        <exclusion><groupId>com.github.everit-org.json-schema</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
  </dependencies>
  <build><plugins><plugin>
    <groupId>io.quarkus</groupId><artifactId>quarkus-maven-plugin</artifactId><version>1.12.2.Final</version>
    <executions><execution><goals><goal>build</goal></goals></execution></executions>
  </plugin></plugins></build>
</project>
