version: 1
resource: https://api.example.com # the origin that agents call and sign for
listen: 0.0.0.0:8080
admin:
  listen: 0.0.0.0:9090
data_dir: /var/lib/countersign
signing_keys: /etc/countersign-secrets/signing-keys.json
store:
  redis: ${file:/etc/countersign-secrets/redis-url}
  postgres: ${file:/etc/countersign-secrets/postgres-url}
shutdown:
  delay: 0s # a sidecar gets SIGTERM only once the app has stopped; the app's preStop does the waiting
  timeout: 15s
limits: # lowered to suit the container's memory limit
  max_buffered: 64MiB

routes:
  - id: api
    path: /**
    upstream: http://127.0.0.1:3000
    accept: [key] # an agent known by its key alone; list "issuers" to take agent tokens
    policy: policy.yaml
    inject:
      - header: Authorization
        value: Bearer ${file:/etc/countersign-secrets/api-key}
