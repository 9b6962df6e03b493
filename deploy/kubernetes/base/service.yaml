apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwatch
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: tickwatch
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tickwatch
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # or TICKWATCH_PORT would be set to the Service's address
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: tickwatch
      containers:
        - name: tickwatch
          image: tickwatch
          args: [serve, --no-worker, --keys-file, /keys/keys.json]
          ports:
            - name: http
              containerPort: 8000
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          env:
            - name: TICKWATCH_REDIS_URL
              valueFrom:
                secretKeyRef:
                  name: tickwatch-redis
                  key: url
          resources:
            requests:
              cpu: "1"
              memory: 768Mi
            limits:
              memory: 3Gi
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"] # until the Service has stopped sending to this pod
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: keys
          secret:
            secretName: tickwatch-keys
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: tickwatch
spec:
  selector:
    app.kubernetes.io/name: tickwatch
  ports:
    - name: http
      port: 8000
      targetPort: http
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: tickwatch
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: tickwatch}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 65}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tickwatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: tickwatch
