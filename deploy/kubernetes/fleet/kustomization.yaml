apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - disruption-budget.yaml
  - network-policy.yaml
patches:
  - path: deployment.patch.yaml
  - path: volume-claim.patch.yaml
configMapGenerator:
  - name: countersign
    behavior: merge
    files:
      - countersign.yaml
generatorOptions:
  disableNameSuffixHash: true
