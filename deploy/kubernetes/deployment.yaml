apiVersion: apps/v1
kind: Deployment
metadata:
  name: feedsieve
  labels:
    app.kubernetes.io/name: feedsieve
spec:
  # No `replicas`: the ScaledObject sets it.
  selector:
    matchLabels:
      app.kubernetes.io/name: feedsieve
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: feedsieve
    spec:
      # A worker finds its services by DNS.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # worker.drain_seconds, and then time to commit and to leave the groups.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: feedsieve
      containers:
        - name: worker
          image: feedsieve
          args: [worker]
          env:
            - name: FEEDSIEVE_CONFIG
              value: /etc/feedsieve/feedsieve.toml
          envFrom:
            - configMapRef:
                name: feedsieve-variables
            - secretRef:
                name: feedsieve
          ports:
            - name: http
              containerPort: 8066
          # The port opens once the topics exist.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 45
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          # A worker is one event loop, so it has little use for a second core. A CPU limit would only add latency.
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # The whole folder: a file that is mounted with subPath never changes.
          volumeMounts:
            - name: settings
              mountPath: /etc/feedsieve
              readOnly: true
      volumes:
        - name: settings
          configMap:
            name: feedsieve-settings
