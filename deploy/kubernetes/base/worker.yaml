apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwatch-worker
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: tickwatch-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tickwatch-worker
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # or TICKWATCH_PORT would be set to the Service's address
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: tickwatch
          args: [worker]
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
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 3Gi
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {}
