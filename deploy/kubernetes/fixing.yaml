apiVersion: apps/v1
kind: Deployment
metadata:
  name: ratefix-fixing
spec:
  replicas: 2
  selector:
    matchLabels: {app: ratefix, service: fixing}
  template:
    metadata:
      labels: {app: ratefix, service: fixing}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would add RATEFIX_* variables for the board's Service.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        # The image's group, which may then read the signing key.
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fixing
          image: ratefix
          args: [serve, fixing, --port=9400, --config=/etc/ratefix/ratefix.toml]
          ports:
            - {name: http, containerPort: 9400}
          env:
            - {name: RATEFIX_KAFKA__SASL_USERNAME, value: fixing}
            - name: RATEFIX_KAFKA__SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: ratefix-fixing, key: kafka-password}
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
            - {name: keys, mountPath: /etc/ratefix-keys, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: ratefix}
        - name: keys
          secret: {secretName: ratefix-signing, optional: true, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
