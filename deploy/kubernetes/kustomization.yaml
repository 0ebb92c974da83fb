# Two nodes behind an Ingress. They need a PostgreSQL, and the Secret `procura`: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: procura
labels:
  - pairs:
      app.kubernetes.io/name: procura
    includeSelectors: true
resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml
  - ingress.yaml
images:
  - name: procura
    newName: registry.example.com/procura
    newTag: 0.1.0
configMapGenerator:
  - name: procura
    literals:
      - PROCURA_PUBLIC_URL=https://auth.example.com
      # The addresses of the ingress controller's pods. Anything in this range can claim any caller's address.
      - PROCURA_TRUSTED_PROXIES=10.244.0.0/16
      - PROCURA_WORKERS=2
      - PROCURA_LOG__FORMAT=json
      - PROCURA_METRICS__LISTEN=0.0.0.0:9090
