apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - scaled-object.yaml

# For the HTTP API:
# components:
#   - api

configMapGenerator:
  # Its name gets a hash of its content, so a change of variables rolls the pods.
  - name: feedsieve-variables
    literals:
      # KEDA connects to it too, from another namespace, so give the full name.
      - FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS=kafka.kafka.svc.cluster.local:9092
  # Its name stays, so a change reaches the running workers, which reload it. List any policy file here too.
  - name: feedsieve-settings
    options:
      disableNameSuffixHash: true
    files:
      - feedsieve.toml

images:
  - name: feedsieve
    newName: registry.example.com/feedsieve
    newTag: 0.3.0
