version: 1
defaults:
  caller:
    kind: key
    subject: clerk
cases:
  - name: small
    args:
      amount: 100
    expect:
      decision: allow
      reason: refund.small
      rule: small
  - name: large
    form: amount=101
    expect:
      decision: require_approval
      rule: large
  - name: huge
    body: '{"amount":5001}'
    expect:
      decision: deny
      reason: policy.no_match
