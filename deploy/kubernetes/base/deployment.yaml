apiVersion: apps/v1
kind: Deployment
metadata:
  name: countersign
spec:
  # Two gateways without Redis would each accept the same signed request. For more than one, use ../fleet.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: countersign
  template:
    metadata:
      labels:
        app.kubernetes.io/name: countersign
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The app's preStop (10), the app's own drain (20), then the gateway's shutdown.timeout (15), and 5 to spare.
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        # Otherwise every mount would open the key file to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        - name: countersign
          image: countersign
          restartPolicy: Always # a native sidecar: it starts before the app and stops after it
          ports:
            - { name: proxy, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 1
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 3
            timeoutSeconds: 2
            failureThreshold: 3
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { cpu: "1", memory: 512Mi }
          securityContext:
            runAsUser: 10001
            runAsGroup: 10001
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # No subPath: such a mount is never updated.
          volumeMounts:
            - { name: config, mountPath: /etc/countersign, readOnly: true }
            - { name: secrets, mountPath: /etc/countersign-secrets, readOnly: true }
            - { name: data, mountPath: /var/lib/countersign }
      containers:
        - name: app
          image: app
          # On loopback, only the gateway can reach it. Nor can the kubelet, so its probes have to be exec probes.
          env:
            - { name: HOST, value: 127.0.0.1 }
            - { name: PORT, value: "3000" }
          lifecycle:
            # The app gets SIGTERM before its sidecar does, so it is the one to wait for traffic to move away.
            preStop:
              sleep: { seconds: 10 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { cpu: "1", memory: 512Mi }
          securityContext:
            runAsUser: 10002
            runAsGroup: 10002
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: app-tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap:
            name: countersign
        - name: secrets
          secret:
            secretName: countersign
            defaultMode: 288 # 0440
        - name: data
          persistentVolumeClaim:
            claimName: countersign-data
        - name: app-tmp
          emptyDir:
            sizeLimit: 256Mi
