# The signing keys, the database and the replay journal outlive the pod.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: countersign-data
spec:
  # Recreate covers only updates. This also holds back a second pod after an eviction or a scale-up.
  accessModes: [ReadWriteOncePod]
  resources:
    requests:
      storage: 1Gi
