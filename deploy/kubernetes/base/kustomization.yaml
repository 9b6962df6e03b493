apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml, worker.yaml]
images:
  - name: tickwatch
    newTag: 0.1.0
# docs/deployment.md says how to make these two files. They are never committed.
secretGenerator:
  - name: tickwatch-redis
    files: [url=secrets/redis-url]
  - name: tickwatch-keys
    files: [keys.json=secrets/keys.json]
    options:
      disableNameSuffixHash: true # pods take up a changed key file with no restart
