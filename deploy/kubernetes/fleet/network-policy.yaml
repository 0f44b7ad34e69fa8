apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: countersign-stores
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: countersign
  policyTypes: [Egress]
  egress:
    # For stores outside the cluster, put their ipBlock and ports here.
    - to:
        - namespaceSelector:
            matchLabels:
              countersign/stores: "true"
      ports:
        - { protocol: TCP, port: 6379 }
        - { protocol: TCP, port: 5432 }
