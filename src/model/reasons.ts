/** The `Signature-Error` codes of the Signature-Key draft that the gateway answers with. */
export const SIGNATURE_ERRORS = [
  'invalid_signature',
  'invalid_input',
  'invalid_key',
  'unknown_key',
  'invalid_jwt',
  'expired_jwt',
  'revoked_jwt',
  'clock_skew',
  'unsupported_algorithm',
  'unsupported_scheme',
  'issuer_missing',
  'issuer_mismatch',
] as const;

export type SignatureError = (typeof SIGNATURE_ERRORS)[number];

/** Every other code that the gateway refuses with, and its status. Released codes never change. */
export const REASON_STATUS = {
  'request.invalid': 400,
  'request.too_large': 431,
  'request.timeout': 408,
  'path.ambiguous': 400,
  'route.no_match': 404,
  'route.no_websocket': 403,
  'route.wrong_method': 405,
  'body.too_large': 413,
  'body.incomplete': 400,
  'body.timeout': 408,
  'body.unavailable': 403,
  'body.duplicate_key': 400,
  'digest.invalid': 400,
  'digest.mismatch': 400,

  'credential.missing': 401,
  'credential.wrong_kind': 401,
  'issuer.untrusted': 401,
  'signature.replayed': 401,
  'aauth.auth_token_required': 401,
  'aauth.person_token_required': 401,
  'aauth.no_authorization_server': 403,
  'scope.insufficient': 403,

  invalid_request: 400,
  invalid_scope: 400,
  unsupported_iss: 403,
  rate_limited: 429,

  'policy.no_match': 403,
  'policy.denied': 403,
  'policy.approval_required': 403,
  'policy.undecidable': 403,

  'bundle.expired': 503,
  'bundle.misconfigured': 503,
  'bundle.revoked': 403,
  bundle_policy_missing: 503,
  bundle_route_missing: 403,
  bundle_freshness_unknown: 503,
  stale_bundle_fail_closed: 503,
  source_issuer_mismatch: 403,
  source_trust_domain_mismatch: 403,
  source_subject_mismatch: 403,
  insufficient_key_binding: 403,
  missing_provenance: 403,
  provenance_mismatch: 403,
  missing_context: 403,
  context_mismatch: 403,

  'forward_auth.untrusted': 403,
  'forward_auth.invalid': 400,
  'admin.unauthorized': 401,

  'keys.unavailable': 503,
  'store.unavailable': 503,
  'inject.unavailable': 503,
  'gateway.busy': 503,
  'gateway.error': 503,
  'upstream.unreachable': 502,
  'upstream.invalid_response': 502,
  'upstream.timeout': 504,
} as const;

export type Reason = keyof typeof REASON_STATUS;
