# Workers and the live page, for a Kafka cluster that you already have:
#   kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - worker.yaml
  - web.yaml

# Add newName with the address that you pushed the image to.
images:
  - name: roadcast
    newTag: 0.1.0

# A change here rolls the pods.
configMapGenerator:
  - name: roadcast
    literals:
      - ROADCAST_BROKER=kafka:9092
      - ROADCAST_TIMEZONE=UTC
      - ROADCAST_LOG_FORMAT=json
      # As many as fit the worker's memory limit: raise the two together.
      - ROADCAST_MAX_SENSORS=30000
