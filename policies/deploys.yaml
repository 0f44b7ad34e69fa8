# Deploys, for a body like {"environment": "staging", "ref": "main"}.
# Staging and previews are free. Production takes a release tag, the scope for it, and a person's approval.
version: 1
id: deploys
rules:
  # Many servers merge the query into the body, where it could name another environment.
  - id: no-query
    when:
      - { path: request.query, operator: exists }
    decision: deny
    reason: deploy.query_not_allowed

  # Any value counts, since servers disagree on which ones are true.
  - id: no-force
    when:
      - { path: args.force, operator: exists }
    decision: deny
    reason: deploy.force_not_allowed

  - id: before-production
    when:
      - { path: args.environment, operator: in, value: [preview, staging] }
    decision: allow
    reason: deploy.non_production

  # From Friday to Sunday (UTC) there may be nobody to roll it back.
  - id: weekend-freeze
    when:
      - { path: args.environment, operator: "==", value: production }
      - { path: time.weekday, operator: in, value: [fri, sat, sun] }
    decision: deny
    reason: deploy.frozen

  # A branch can move between the approval and the deploy; a protected tag cannot.
  - id: production-release
    when:
      - { path: args.environment, operator: "==", value: production }
      - { path: args.ref, operator: matches, value: '^v\d+\.\d+\.\d+$' }
      - { path: caller.scopes, operator: contains, value: deploy.production }
    decision: require_approval
    reason: deploy.production_needs_approval
default: deny
