# A CRM with paths like /contacts/42, and bodies like {"owner_id": "…", "properties": {…}}.
# An agent may read, and may write contacts and notes as their owner. It may not delete.
version: 1
id: crm-writes
rules:
  # Some frameworks let a field turn a GET or POST into a DELETE. The gateway drops the headers that do the same.
  - id: no-override-parameter
    when:
      - { path: request.query._method, operator: exists }
    decision: deny
    reason: crm.method_override
  - id: no-override-field
    when:
      - { path: args._method, operator: exists }
    decision: deny
    reason: crm.method_override

  - id: reads
    when:
      - { path: request.method, operator: in, value: [GET, HEAD] }
    decision: allow
    reason: crm.read

  # PUT replaces a whole record, which deletes every field that it leaves out.
  - id: nothing-destructive
    when:
      - { path: request.method, operator: not_in, value: [POST, PATCH] }
    decision: deny
    reason: crm.destructive

  # Many servers merge the query into the body, where it could set fields that no rule has seen.
  - id: no-query-on-writes
    when:
      - { path: request.query, operator: exists }
    decision: deny
    reason: crm.query_not_allowed

  # Whoever controls the address receives the customer's invoices and password resets.
  - id: email-change
    when:
      - { path: request.method, operator: "==", value: PATCH }
      - { path: args.properties.email, operator: exists }
    decision: require_approval
    reason: crm.email_change_needs_approval

  # This checks the owner that is written. Who owns the record now is known only to the CRM.
  - id: as-owner
    when:
      - { path: request.path, operator: matches, value: '^/(contacts|notes)(/\d+)?$' }
      - { path: args.owner_id, operator: "==", value_from: caller.subject }
    decision: allow
    reason: crm.write_as_owner

  # Deals feed the forecast.
  - id: deals
    when:
      - { path: request.path, operator: matches, value: '^/deals(/\d+)?$' }
    decision: require_approval
    reason: crm.deal_needs_approval
default: deny
