# Outbound email, for a body like {"from": "…", "to": ["…"], "cc": ["…"], "attachments": […]}.
# Mail that stays inside example.com is sent. Other mail waits for a person. Put your own domain in the pattern.
version: 1
id: outbound-email
rules:
  # Many servers merge the query into the body, where it could add recipients.
  - id: no-query
    when:
      - { path: request.query, operator: exists }
    decision: deny
    reason: email.query_not_allowed

  # Hidden copies are how data leaves unnoticed.
  - id: no-bcc
    when:
      - { path: "args.bcc[]", each: any, operator: exists }
    decision: deny
    reason: email.bcc_not_allowed

  # Lists count from 0, so this is a twenty-first recipient.
  - id: too-many-to
    when:
      - { path: "args.to[20]", operator: exists }
    decision: deny
    reason: email.too_many_recipients
  - id: too-many-cc
    when:
      - { path: "args.cc[20]", operator: exists }
    decision: deny
    reason: email.too_many_recipients

  # A whole-address pattern, because "a@elsewhere.test, b@example.com" also ends with @example.com.
  - id: internal
    when:
      - { path: args.from, operator: matches, value: &ours '^[A-Za-z0-9._+-]+@example\.com$' }
      - { path: "args.to[]", each: all, operator: matches, value: *ours }
      - { path: "args.cc[]", each: all, operator: not_exists }
    decision: allow
    reason: email.internal
  - id: internal-with-copies
    when:
      - { path: args.from, operator: matches, value: *ours }
      - { path: "args.to[]", each: all, operator: matches, value: *ours }
      - { path: "args.cc[]", each: all, operator: matches, value: *ours }
    decision: allow
    reason: email.internal

  # An approver can read a message, but is unlikely to open every file.
  - id: no-files-outside
    when:
      - { path: "args.attachments[]", each: any, operator: exists }
    decision: deny
    reason: email.attachment_not_allowed

  - id: external
    when:
      - { path: args.from, operator: matches, value: *ours }
      - { path: "args.to[]", each: any, operator: exists }
    decision: require_approval
    reason: email.external_needs_approval
default: deny
