version: 1
resource: http://127.0.0.1:9471
listen: 127.0.0.1:9471
admin:
  listen: 127.0.0.1:9472
  token: a-throwaway-admin-token
shutdown:
  delay: 0
data_dir: state
authority: {}
issuers:
  - issuer: https://partner.example
    accept:
      - trustplane
    trust_material:
      source: trust.json
      public_key: trust.pub
bundles:
  - id: reports
    source: bundle.json
    public_key: bundle.pub
routes:
  - id: refunds
    path: /refunds
    upstream: http://127.0.0.1:9473
    accept:
      - key
      - aauth-agent
    policy: refunds.yaml
  - id: payouts
    path: /payouts
    upstream: http://127.0.0.1:9473
    accept:
      - key
    limits:
      - budget: "100.00"
        sum: args.amount
        per: 1d
  - id: orders
    path: /orders
    upstream: http://127.0.0.1:9473
    accept:
      - passport
    scopes:
      - orders.read
  - id: reports
    path: /reports
    upstream: http://127.0.0.1:9473
    accept:
      - key
    bundle: reports
  - id: partners
    path: /partners
    upstream: http://127.0.0.1:9473
    accept:
      - trustplane
  - id: mcp
    path: /mcp
    upstream: http://127.0.0.1:9473
    accept:
      - key
    policy: tools.yaml
    mcp:
      pin: tools.lock
store:
  postgres: ${POSTGRES}
