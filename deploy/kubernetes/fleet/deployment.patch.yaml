apiVersion: apps/v1
kind: Deployment
metadata:
  name: countersign
spec:
  replicas: 3
  # Old and new pods may overlap, since they claim each request in the same Redis.
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  minReadySeconds: 5
  template:
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: countersign
      volumes:
        # All that must last is in the stores and the Secret.
        - name: data
          persistentVolumeClaim: null
          emptyDir:
            sizeLimit: 256Mi
