apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - volume-claim.yaml
  - service.yaml
  - network-policy.yaml
images:
  - name: countersign
    newName: registry.example/countersign # where you pushed the image
    newTag: 0.1.0
  - name: app
    newName: registry.example/app # your API
    newTag: 1.0.0
configMapGenerator:
  - name: countersign
    files:
      - countersign.yaml
      - policy.yaml
generatorOptions:
  # Under a fixed name, an edit reaches the running gateway as a reload and no pod is replaced.
  disableNameSuffixHash: true
