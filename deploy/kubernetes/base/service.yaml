apiVersion: v1
kind: Service
metadata:
  name: countersign
spec:
  selector:
    app.kubernetes.io/name: countersign
  ports:
    # By number: not every release looks up a port's name among the sidecars.
    - { name: http, port: 80, targetPort: 8080 }
