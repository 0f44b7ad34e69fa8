import type { Component } from '../../httpsig/components.js';
import { DIGEST_ALGORITHMS } from '../../httpsig/digest.js';
import { type Refusal, refuse, refuseSignature } from '../../model/refusal.js';
import { isRead, splitTarget } from '../../model/request.js';
import { HOP_BY_HOP, listedNames } from '../../util/header-fields.js';
import type { AuthenticationContext } from '../context.js';

/** Whether the route's `signing` level requires a single-use signature that covers the query and the body. */
export function needsFullSigning({ requirements: { signing }, message }: AuthenticationContext): boolean {
  return signing === 'all' || (signing === 'writes' && !isRead(message.method));
}

export function requiredComponents(context: AuthenticationContext): string[] {
  const { message, hasBody, requirements } = context;
  const required = ['@method', '@authority', '@path'];
  if (needsFullSigning(context)) {
    if (splitTarget(message.target).query) required.push('@query');
    if (hasBody) required.push('content-digest');
  }
  if (hasBody && requirements.withBody) required.push(...requirements.withBody);
  if (message.headers.has('signature-key')) required.push('signature-key');
  return required;
}

const PARTS_OF_TARGET_URI = ['@authority', '@path', '@query'];

export function covers(components: readonly Component[], required: string): boolean {
  return components.some(({ name, params }) => {
    if (name === '@target-uri') return PARTS_OF_TARGET_URI.includes(required);
    const member = params.get('key');
    // One member stands for the whole field only if it is a digest that we go on to check.
    const isEnough = member === undefined || (name === 'content-digest' && DIGEST_ALGORITHMS.has(String(member)));
    return name === required && isEnough;
  });
}

export function checkCoverage(
  components: readonly Component[],
  required: readonly string[],
  { message }: AuthenticationContext,
): Refusal | undefined {
  const missing = required.filter((name) => !covers(components, name));
  if (missing.length > 0) {
    const detail = `The signature does not cover ${missing.join(', ')}. It must cover ${required.join(', ')}.`;
    return refuseSignature('invalid_input', detail, { requiredInput: required });
  }
  // Anyone on the way can add to Connection, and would thereby strip a signed header before the upstream sees it.
  const stripped = listedNames(message.headers.get('connection')).find(
    (listed) => !HOP_BY_HOP.has(listed) && components.some(({ name }) => name === listed),
  );
  return stripped ? refuse('request.invalid', `Connection names the signed header ${stripped}.`) : undefined;
}
