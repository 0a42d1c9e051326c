# Needs KEDA. The stage with the most lag sets the number of workers.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: feedsieve
  labels:
    app.kubernetes.io/name: feedsieve
spec:
  scaleTargetRef:
    name: feedsieve
  minReplicaCount: 2
  # kafka.partitions: a further worker would get none.
  maxReplicaCount: 6
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Each change rebalances every group, so shrink slowly.
        scaleDown:
          stabilizationWindowSeconds: 600
          policies:
            - {type: Pods, value: 1, periodSeconds: 120}
  # A group is kafka.topic_prefix and the stage. Offsets are committed once a second, so even a worker that
  # keeps up shows up to a second's requests as lag: keep lagThreshold above that.
  # An outside scorer needs a second trigger, for the group feedsieve.visibility on the topic feedsieve.scored.
  triggers:
    - type: kafka
      metadata:
        bootstrapServersFromEnv: FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS
        consumerGroup: feedsieve.pre-scoring
        topic: feedsieve.candidates
        lagThreshold: "200"
        offsetResetPolicy: earliest
