version: 1
defaults:
  time: 2025-01-07T10:00:00Z # a Tuesday
  caller: { kind: aauth-auth, scopes: [deploy.production] }
cases:
  - name: any branch to staging
    args: { environment: staging, ref: fix/login }
    expect: { decision: allow, reason: deploy.non_production }
  - name: staging at the weekend
    time: 2025-01-11T10:00:00Z
    args: { environment: staging, ref: main }
    expect: { decision: allow }
  - name: a release to production
    args: { environment: production, ref: v1.4.2 }
    expect: { decision: require_approval, reason: deploy.production_needs_approval }
  - name: a release on Thursday evening in California, which is Friday in UTC
    time: 2025-01-09T17:00:00-08:00
    args: { environment: production, ref: v1.4.2 }
    expect: { decision: deny, reason: deploy.frozen }
  - name: a branch that is named like a release
    args: { environment: production, ref: v1.4.2-patched }
    expect: { decision: deny, reason: policy.no_match }
  - name: a release without the scope
    caller: { scopes: [] }
    args: { environment: production, ref: v1.4.2 }
    expect: { decision: deny, reason: policy.no_match }
  - name: no environment, which the server might take for production
    args: { ref: main }
    expect: { decision: deny, reason: policy.no_match }
  - name: two environments
    args: { environment: [staging, production], ref: main }
    expect: { decision: deny, reason: policy.undecidable }
  - name: a forced deploy
    args: { environment: staging, ref: main, force: true }
    expect: { decision: deny, reason: deploy.force_not_allowed }
  - name: another environment in the query
    request: { query: environment=production }
    args: { environment: staging, ref: main }
    expect: { decision: deny, reason: deploy.query_not_allowed }
