apiVersion: apps/v1
kind: Deployment
metadata:
  name: ratefix-databento
spec:
  # It needs a route to glbx-mdp3.lsg.databento.com, port 13000. After a restart it replays what it missed.
  replicas: 1
  # Two at once would send every tick twice, and take two of the key's connections.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: ratefix, service: databento}
  template:
    metadata:
      labels: {app: ratefix, service: databento}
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
        - name: databento
          image: ratefix
          args: [gateway, databento, --port=9400, --config=/etc/ratefix/ratefix.toml]
          ports:
            - {name: http, containerPort: 9400}
          env:
            - {name: RATEFIX_KAFKA__SASL_USERNAME, value: gateway}
            - name: RATEFIX_KAFKA__SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: ratefix-databento, key: kafka-password}
            - name: DATABENTO_API_KEY
              valueFrom:
                secretKeyRef: {name: ratefix-databento, key: api-key}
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
            limits: {memory: 512Mi}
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
