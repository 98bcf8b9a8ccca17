# kubectl create secret generic tailcast --from-literal=token=$(openssl rand -hex 24) \
#     --from-literal=read-token=$(openssl rand -hex 24)
# kubectl apply -f deploy/kubernetes/tailcast.yaml      after setting the image, twice, and the brokers
apiVersion: v1
kind: ConfigMap
metadata:
  name: tailcast
data:
  tailcast.toml: |
    state = "/var/lib/tailcast/state"
    http = "0.0.0.0:8080"

    [kafka]
    brokers = "kafka:9092"

    [[pipeline]]
    name = "equities"
    input = { topic = "prices", time = "date", series = "symbol" }
    target = { field = "close", transform = "log-return" }
    output = { topic = "forecasts" }
---
# Headless, so that each worker has its own name: tailcast-0.tailcast, and so on. Each knows only its own series.
apiVersion: v1
kind: Service
metadata:
  name: tailcast
  labels: {app.kubernetes.io/name: tailcast}
spec:
  clusterIP: None
  # A worker that recovers must still be scraped.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tailcast}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tailcast
spec:
  serviceName: tailcast
  # Up to the number of the input's partitions.
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: tailcast}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tailcast}
    spec:
      automountServiceAccountToken: false
      # Otherwise a Service adds TAILCAST_* variables of its own.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 70
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # numba reads a cache only where it may also write, and the image is read-only.
        - name: kernels
          image: tailcast:0.1.0
          command: [cp, -R, /var/cache/tailcast/., /kernels]
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: tailcast
          image: tailcast:0.1.0
          args: [run, /etc/tailcast/tailcast.toml]
          env:
            - {name: TAILCAST_TOKEN_FILE, value: /etc/tailcast-secret/token}
            - name: TAILCAST_READ_TOKEN  # For Prometheus and viewers.
              valueFrom: {secretKeyRef: {name: tailcast, key: read-token, optional: true}}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext: *confined
          volumeMounts:
            - {name: state, mountPath: /var/lib/tailcast}
            - {name: config, mountPath: /etc/tailcast, readOnly: true}
            - {name: secret, mountPath: /etc/tailcast-secret, readOnly: true}
            - {name: kernels, mountPath: /var/cache/tailcast}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: tailcast}}
        - {name: secret, secret: {secretName: tailcast}}
        - {name: kernels, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
