import { type Caller, KEY_BINDINGS, type KeyBinding } from '../model/caller.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { checkContext, checkProvenance } from './claims.js';
import type { AllowedSource, BundleDefinition, RouteDefinition } from './schema.js';

const WRONG_ISSUER = refuse('source_issuer_mismatch', 'The bundle admits no caller of this issuer to this route.');
const WRONG_DOMAIN = refuse(
  'source_trust_domain_mismatch',
  'The bundle does not admit this trust domain to this route.',
);
const WRONG_SUBJECT = refuse('source_subject_mismatch', 'The bundle does not admit this subject to this route.');

/** Reason codes in the order of the checks. A later code means that a source passed more checks. */
const CHECK_ORDER: readonly string[] = [
  'source_issuer_mismatch',
  'source_trust_domain_mismatch',
  'source_subject_mismatch',
  'insufficient_key_binding',
  'missing_provenance',
  'provenance_mismatch',
  'missing_context',
  'context_mismatch',
];

/**
 * Returns the key binding required by the first source that admits the caller. If no source does, returns the refusal
 * from the source that passed the most checks.
 */
export function admit(bundle: BundleDefinition, route: RouteDefinition, caller: Caller): KeyBinding | Refusal {
  const minimum = stronger(bundle.default_required_key_binding, route.required_key_binding);
  let furthest = WRONG_ISSUER;
  for (const source of route.allowed_sources) {
    const required = stronger(minimum, source.required_key_binding);
    const refusal =
      checkIdentity(source, bundle, caller) ??
      checkKeyBinding(required, caller) ??
      checkProvenance(bundle.provenance_policy, caller) ??
      checkProvenance(source.provenance_policy, caller) ??
      checkContext(bundle.context_policy, caller) ??
      checkContext(source.context_policy, caller);
    if (!refusal) return required;
    if (CHECK_ORDER.indexOf(refusal.reason) > CHECK_ORDER.indexOf(furthest.reason)) furthest = refusal;
  }
  return furthest;
}

function checkIdentity(source: AllowedSource, bundle: BundleDefinition, caller: Caller): Refusal | undefined {
  const { issuer, trust_domain = bundle.trust_domain, subject_exact, subject_prefix } = source;
  if (caller.issuer !== issuer) return WRONG_ISSUER;
  if (trust_domain !== undefined && caller.trustDomain !== trust_domain) return WRONG_DOMAIN;
  const isNamed =
    subject_prefix === undefined ? caller.subject === subject_exact : caller.subject.startsWith(subject_prefix);
  return isNamed ? undefined : WRONG_SUBJECT;
}

function checkKeyBinding(required: KeyBinding, { keyBinding }: Caller): Refusal | undefined {
  if (stronger(keyBinding, required) === keyBinding) return undefined;
  return refuse(
    'insufficient_key_binding',
    `This route needs the key binding ${required}, and yours is ${keyBinding}.`,
  );
}

function stronger(a: KeyBinding, b: KeyBinding = a): KeyBinding {
  return KEY_BINDINGS.indexOf(b) > KEY_BINDINGS.indexOf(a) ? b : a;
}
