apiVersion: apps/v1
kind: Deployment
metadata:
  name: ratefix-board
spec:
  replicas: 2
  # Each board reads every topic. An old one serves until the new one has caught up.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: ratefix, service: board}
  template:
    metadata:
      labels: {app: ratefix, service: board}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would add RATEFIX_* variables for the board's Service.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: board
          image: ratefix
          args: [serve, board, --port=9400, --config=/etc/ratefix/ratefix.toml]
          ports:
            - {name: http, containerPort: 9400}
          env:
            - {name: RATEFIX_KAFKA__SASL_USERNAME, value: board}
            - name: RATEFIX_KAFKA__SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: ratefix-board, key: kafka-password}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 20
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/ratefix, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: ratefix}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: ratefix-board
spec:
  selector: {app: ratefix, service: board}
  ports:
    - {name: http, port: 80, targetPort: http}
