apiVersion: apps/v1
kind: Deployment
metadata:
  name: procura
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: procura
      containers:
        - name: procura
          image: procura
          envFrom:
            - configMapRef:
                name: procura
          env:
            - name: PROCURA_DATABASE_URL_FILE
              value: /etc/procura/database-url
            - name: PROCURA_MASTER_KEY_FILE
              value: /etc/procura/master-key
          ports:
            - name: http
              containerPort: 8080
            - name: metrics
              containerPort: 9090
          # Migrations run before the port opens.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          # Procura stops accepting at SIGTERM, so the ingress is given time to stop sending first.
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: secrets
              mountPath: /etc/procura
              readOnly: true
      volumes:
        - name: secrets
          secret:
            secretName: procura
            defaultMode: 0440
