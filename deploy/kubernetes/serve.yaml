# The dashboard and the reading API of all the workers together. It shares the config and the secret of tailcast.yaml.
apiVersion: v1
kind: Service
metadata:
  name: tailcast-serve
spec:
  selector: {app.kubernetes.io/name: tailcast-serve}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailcast-serve
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tailcast-serve}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tailcast-serve}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: serve
          image: tailcast:0.1.0
          args: [serve, /etc/tailcast/tailcast.toml]
          env:
            - name: TAILCAST_READ_TOKEN
              valueFrom: {secretKeyRef: {name: tailcast, key: read-token}}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
            periodSeconds: 20
            timeoutSeconds: 10
          # It is ready once it has read all the output so far.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tailcast, readOnly: true}
            - {name: kernels, mountPath: /var/cache/tailcast}
      volumes:
        - {name: config, configMap: {name: tailcast}}
        - {name: kernels, emptyDir: {}}
