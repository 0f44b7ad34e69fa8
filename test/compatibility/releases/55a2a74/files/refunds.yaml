version: 1
id: refunds
rules:
  - id: small
    when:
      - path: args.amount
        operator: <=
        value: 100
    decision: allow
    reason: refund.small
  - id: large
    when:
      - path: args.amount
        operator: <=
        value: 5000
    decision: require_approval
    reason: refund.large
default: deny
