# What no rule allows is denied, and a tool that no arguments could get allowed is not listed.
id: example-tools
rules:
  - when:
      - { path: tool, operator: "==", value: echo }
    decision: allow
    reason: echo.allowed

  - when:
      - { path: tool, operator: "==", value: get-sum }
      - { path: args.a, operator: "<=", value: 100 }
      - { path: args.b, operator: "<=", value: 100 }
    decision: allow
    reason: sum.small

  - when:
      - { path: tool, operator: "==", value: get-sum }
    decision: deny
    reason: sum.too_large
