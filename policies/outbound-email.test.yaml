version: 1
cases:
  - name: inside the domain, with a file
    args: { from: agent@example.com, to: [billing@example.com], attachments: [{ filename: report.pdf }] }
    expect: { decision: allow, reason: email.internal }
  - name: inside the domain, with a copy and an empty bcc
    args: { from: agent@example.com, to: [billing@example.com], cc: [audit@example.com], bcc: [] }
    expect: { decision: allow, rule: internal-with-copies }
  - name: one recipient outside
    args: { from: agent@example.com, to: [billing@example.com, buyer@elsewhere.test] }
    expect: { decision: require_approval, reason: email.external_needs_approval }
  - name: a copy outside
    args: { from: agent@example.com, to: [billing@example.com], cc: [buyer@elsewhere.test] }
    expect: { decision: require_approval }
  - name: two addresses in one string
    args: { from: agent@example.com, to: ["buyer@elsewhere.test, billing@example.com"] }
    expect: { decision: require_approval }
  - name: a domain that only starts like ours
    args: { from: agent@example.com, to: [billing@example.com.elsewhere.test] }
    expect: { decision: require_approval }
  - name: a file to the outside
    args: { from: agent@example.com, to: [buyer@elsewhere.test], attachments: [{ filename: customers.csv }] }
    expect: { decision: deny, reason: email.attachment_not_allowed }
  - name: a hidden copy
    args: { from: agent@example.com, to: [billing@example.com], bcc: [buyer@elsewhere.test] }
    expect: { decision: deny, reason: email.bcc_not_allowed }
  - name: a hidden copy that is not a list
    args: { from: agent@example.com, to: [billing@example.com], bcc: buyer@elsewhere.test }
    expect: { decision: deny, reason: policy.undecidable }
  - name: twenty-one recipients
    args: { from: agent@example.com, to: &many [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, u] }
    expect: { decision: deny, reason: email.too_many_recipients }
  - name: twenty-one copies
    args: { from: agent@example.com, to: [billing@example.com], cc: *many }
    expect: { decision: deny, reason: email.too_many_recipients }
  - name: a sender that is not ours
    args: { from: support@elsewhere.test, to: [billing@example.com] }
    expect: { decision: deny, reason: policy.no_match }
  - name: no recipient
    args: { from: agent@example.com, to: [] }
    expect: { decision: deny, reason: policy.no_match }
  - name: a recipient in the query
    request: { query: to=buyer@elsewhere.test }
    args: { from: agent@example.com, to: [billing@example.com] }
    expect: { decision: deny, reason: email.query_not_allowed }
