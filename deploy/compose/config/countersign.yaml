version: 1
resource: ${RESOURCE}
listen: 0.0.0.0:8080
admin:
  listen: 0.0.0.0:9090 # not published: only containers on the same networks reach it
data_dir: /var/lib/countersign
store:
  redis: redis://:${REDIS_PASSWORD}@redis:6379
  postgres: postgres://countersign:${POSTGRES_PASSWORD}@postgres:5432/countersign
shutdown:
  delay: 2s
  timeout: 20s
limits:
  max_buffered: 64MiB # lowered to suit the container's memory limit

routes:
  - id: api
    path: /**
    upstream: ${UPSTREAM}
    accept: [key] # an agent known by its key alone; list "issuers" to take agent tokens
    policy: policy.yaml
    inject:
      - header: Authorization
        value: Bearer ${API_KEY}
