version: 1
defaults:
  tool: stripe.refund.create
cases:
  - name: a small refund
    args: { charge: ch_1, amount: 2500 }
    expect: { decision: allow, reason: refund.small_in_scope }
  - name: the limit itself, as a form
    form: charge=ch_1&amount=10000&metadata[ticket]=42
    expect: { decision: allow, reason: refund.small_in_scope }
  - name: one unit over the limit
    args: { amount: 10001 }
    expect: { decision: require_approval, reason: refund.medium_needs_approval }
  - name: over the limit by less than a double can hold
    body: '{"amount": 10000.0000000000000001}'
    expect: { decision: require_approval }
  - name: the most that can be approved
    args: { amount: 50000 }
    expect: { decision: require_approval }
  - name: more than can be approved
    args: { amount: 50001 }
    expect: { decision: deny, reason: refund.too_large }
  - name: no amount, which would refund everything
    args: { charge: ch_1 }
    expect: { decision: deny, reason: refund.amount_required }
  - name: zero
    args: { amount: 0 }
    expect: { decision: deny, reason: refund.amount_invalid }
  - name: a negative amount
    args: { amount: -2500 }
    expect: { decision: deny, reason: refund.amount_invalid }
  - name: a null amount
    args: { amount: null }
    expect: { decision: deny, reason: policy.undecidable }
  - name: a second amount in the query
    args: { amount: 100 }
    request: { query: amount=900000 }
    expect: { decision: deny, reason: refund.amount_in_query }
  - name: a second amount in the form
    form: amount=100&amount=900000
    expect: { decision: deny, reason: policy.undecidable }
  - name: a second amount in another letter case
    args: { amount: 100, Amount: 900000 }
    expect: { decision: deny, reason: policy.undecidable }
  - name: a second amount under the same key
    body: '{"amount": 900000, "amount": 100}'
    expect: { decision: deny, reason: body.duplicate_key }
  - name: a body that the proxy in front withholds
    body: null
    expect: { decision: deny, reason: policy.undecidable }
