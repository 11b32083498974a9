apiVersion: apps/v1
kind: Deployment
metadata:
  name: ratefix-nyfed
spec:
  # It needs a route to markets.newyorkfed.org, port 443. After a restart it fetches what it missed.
  replicas: 1
  selector:
    matchLabels: {app: ratefix, service: nyfed}
  template:
    metadata:
      labels: {app: ratefix, service: nyfed}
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
        - name: nyfed
          image: ratefix
          args: [gateway, nyfed, --port=9400, --config=/etc/ratefix/ratefix.toml]
          ports:
            - {name: http, containerPort: 9400}
          env:
            - {name: RATEFIX_KAFKA__SASL_USERNAME, value: gateway}
            - name: RATEFIX_KAFKA__SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: ratefix-nyfed, key: kafka-password}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 20
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 256Mi}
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
