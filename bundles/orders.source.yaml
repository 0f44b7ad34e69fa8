# The source of orders.json. To make your own, change it and run:
#   countersign bundle build orders.source.yaml --out orders.json
#   countersign bundle sign orders.json --key YOUR_PRIVATE_KEY --out orders.json
description: Who may read orders, and who may refund them
sequence: 1 # raise it with every change; a gateway never goes back
trust_domain: agents.example

# offline-ok lets this example work whatever the age of its file. For real use, choose bounded or realtime and set
# expires_at, so that a gateway which stops receiving bundles also stops admitting callers.
default_freshness_class: offline-ok

route_groups:
  - route_group_id: orders
    routes:
      - route_id: orders.get
        method: GET
        path_template: /v1/orders/{id}
        risk: low
        allowed_sources:
          - issuer: https://agents.example
            subject_prefix: "aauth:support-"

      # A literal beats a template, so support agents cannot reach this as an {id}.
      - route_id: orders.export
        method: GET
        path_template: /v1/orders/export
        risk: high
        required_key_binding: hardware_local
        allowed_sources:
          - issuer: https://agents.example
            subject_exact: aauth:reporting@agents.example

      - route_id: orders.refund
        method: POST
        path_template: /v1/orders/{id}/refunds
        risk: high
        allowed_sources:
          - issuer: https://agents.example
            subject_prefix: "aauth:support-"
            context_policy:
              required_purpose: customer-refund
              max_txn_value: "100.00"

revocations:
  - issuer: https://agents.example
    subject: aauth:support-retired@agents.example
    reason: Replaced by a newer agent

# Signed with the rest, and evaluated once a source has admitted the caller. It can also be a file name.
policy:
  id: orders
  rules:
    - id: reads
      when:
        - { path: request.method, operator: "==", value: GET }
      decision: allow
    - id: small-refunds
      when:
        - { path: request.query, operator: not_exists }
        - { path: args.amount, operator: ">=", value: 1 }
        - { path: args.amount, operator: "<=", value: 10000 }
      decision: allow
      reason: refund.small_in_scope
