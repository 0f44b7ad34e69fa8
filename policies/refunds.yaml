# Refunds, with `amount` in minor units: 10000 is 100.00. It reads JSON and Stripe's forms alike.
# The limits suit dollars and euros. Currencies with another minor unit need their own.
version: 1
id: refunds
rules:
  # Many servers merge the query into the body, so the amount judged might not be the amount refunded.
  - id: amount-in-query
    when:
      - { path: request.query.amount, operator: exists }
    decision: deny
    reason: refund.amount_in_query

  # Stripe takes a missing amount to mean the whole charge.
  - id: amount-missing
    when:
      - { path: args.amount, operator: not_exists }
    decision: deny
    reason: refund.amount_required

  # Not "<= 0": a server might round 0.4 down to nothing, and take that as a missing amount.
  - id: amount-not-positive
    when:
      - { path: args.amount, operator: "<", value: 1 }
    decision: deny
    reason: refund.amount_invalid

  - id: small
    when:
      - { path: args.amount, operator: "<=", value: 10000 }
    decision: allow
    reason: refund.small_in_scope

  - id: medium
    when:
      - { path: args.amount, operator: ">", value: 10000 }
      - { path: args.amount, operator: "<=", value: 50000 }
    decision: require_approval
    reason: refund.medium_needs_approval

  # The default would deny too, but this tells the caller why.
  - id: large
    when:
      - { path: args.amount, operator: ">", value: 50000 }
    decision: deny
    reason: refund.too_large
default: deny
