# Set the image and the broker's address, then:
#   kubectl create secret generic spa --from-literal=http-token=...
#   kubectl apply -f spa.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: spa
data:
  spa.toml: |
    rules   = ["iot", "site.spa"]
    state   = "/var/lib/spa/state"
    http    = "0.0.0.0:9464"
    inputs  = ["mqtt://broker/events/#"]
    outputs = ["-", "mqtt://broker/spa"]
  site.spa: |
    % An edit to this entry is loaded without a restart.
    match door_left_open: [door_opened], no([door_closed], 2m) by door.
---
apiVersion: v1
kind: Service
metadata:
  name: spa
spec:
  clusterIP: None
  # Metrics matter most while an input is down.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: spa
  ports:
    - name: http
      port: 9464
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: spa
spec:
  # A second replica would have a state of its own, and report everything again.
  replicas: 1
  serviceName: spa
  selector:
    matchLabels:
      app.kubernetes.io/name: spa
  template:
    metadata:
      labels:
        app.kubernetes.io/name: spa
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: spa
          image: registry.example/spa:0.2.0
          env:
            - name: SPA_HTTP_TOKEN
              valueFrom:
                secretKeyRef:
                  name: spa
                  key: http-token
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 40
            timeoutSeconds: 35
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /etc/spa, readOnly: true }
            - { name: state, mountPath: /var/lib/spa }
      volumes:
        - name: config
          configMap:
            name: spa
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
