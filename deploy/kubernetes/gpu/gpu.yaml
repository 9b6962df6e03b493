apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwatch
spec:
  strategy:
    rollingUpdate: # there may be no spare GPU for an extra pod
      maxSurge: 0
      maxUnavailable: 1
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: tickwatch
          image: tickwatch-cuda:0.1.0
          resources:
            limits:
              nvidia.com/gpu: 1
              memory: 6Gi
