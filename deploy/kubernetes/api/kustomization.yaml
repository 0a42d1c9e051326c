# Switches the HTTP API on. The Secret then also needs FEEDSIEVE_API_TOKEN.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - service.yaml

configMapGenerator:
  - name: feedsieve-variables
    behavior: merge
    literals:
      - FEEDSIEVE_API_ENABLED=true

patches:
  - path: deployment.yaml
