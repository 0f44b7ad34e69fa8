import type { Dictionary } from 'structured-headers';
import { parseSignatureHeader, readSignatureInput } from '../../httpsig/signature-input.js';
import { Refusal, refuseSignature } from '../../model/refusal.js';
import { quoted } from '../../util/json.js';
import type { CallerKinds } from '../caller-kinds.js';
import { type AuthenticationContext, readsAnyOf } from '../context.js';
import { type KeyMember, withEarlyAgents } from '../dialects/signature-key.js';
import type { SelectedSignature } from '../plugin.js';
import { type KeyMembers, readSignatureKey } from './signature-key.js';

/** Picks the signatures to verify by their shape alone. Others, such as a CDN's, are left unread. */
export function selectSignatures(kinds: CallerKinds, context: AuthenticationContext): SelectedSignature[] | Refusal {
  const { headers } = context.message;
  const inputs = parseSignatureHeader('Signature-Input', headers.get('signature-input'));
  if (inputs instanceof Refusal) return inputs;
  const keyHeader = headers.get('signature-key');
  if (keyHeader === undefined) return withoutSignatureKey(kinds, inputs, context);
  context.dialect.protocol = 'aauth';
  const members = readSignatureKey(keyHeader);
  return members instanceof Refusal ? members : bySignatureKey(kinds, inputs, members, context);
}

/** Keeps the order of `Signature-Key`, which is signed, so that nobody on the way can change who comes first. */
function bySignatureKey(
  kinds: CallerKinds,
  inputs: Dictionary,
  members: KeyMembers,
  context: AuthenticationContext,
): SelectedSignature[] | Refusal {
  const { requirements, dialect } = context;
  const selected: SelectedSignature[] = [];
  let unsupported: KeyMember | undefined;
  for (const [label, keyMember] of members) {
    const { scheme: name, params, leniency } = keyMember;
    const member = inputs.get(label);
    if (!member) continue;
    const scheme = kinds.schemeFor(name, leniency === 'inner-list-key' ? withEarlyAgents(requirements) : requirements);
    if (!scheme) {
      unsupported ??= keyMember;
      continue;
    }
    const input = readSignatureInput(member);
    if (input instanceof Refusal) return input;
    if (leniency) dialect.leniencies.add(leniency);
    selected.push({ label, input, identify: (isSigningKey) => scheme.identify(params, context, isSigningKey) });
  }
  if (selected.length > 0) return selected;
  if (unsupported === undefined) {
    return refuseSignature('invalid_signature', 'Signature-Key has no member with a label from Signature-Input.');
  }
  if (unsupported.leniency) dialect.leniencies.add(unsupported.leniency);
  const accepted = kinds.acceptedSchemes(requirements).join(', ') || 'none';
  const detail = `The scheme ${quoted(unsupported.scheme)} is not taken here. Taken: ${accepted}.`;
  return refuseSignature('unsupported_scheme', detail);
}

function withoutSignatureKey(
  kinds: CallerKinds,
  inputs: Dictionary,
  context: AuthenticationContext,
): SelectedSignature[] | Refusal {
  for (const kind of kinds.signatureKinds) {
    const selected = readsAnyOf(context.requirements, [kind.name]) && kind.selectSignatures?.(inputs, context);
    if (selected) return selected;
  }
  return refuseSignature('invalid_signature', 'The Signature-Key header is missing.');
}
