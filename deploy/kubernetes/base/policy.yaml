version: 1
id: api
rules:
  # Nobody gets in until you list them. "countersign keygen" prints an agent's subject.
  - id: known-agents
    when:
      - { path: caller.subject, operator: in, value: ["urn:jkt:sha-256:REPLACE"] }
    decision: allow
    reason: api.known_agent
default: deny
