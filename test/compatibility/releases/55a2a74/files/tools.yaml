version: 1
id: tools
rules:
  - decision: allow
