import type { Dictionary } from 'structured-headers';
import { parseLabelled, readSignatureInput, type SignatureInput } from '../../httpsig/signature-input.js';
import { Refusal, refuseSignature } from '../../model/refusal.js';
import { quoted } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { type AuthenticationContext, type IsSigningKey, readsAnyOf, type Signer } from '../context.js';
import { withEarlyAgents } from '../dialects/signature-key.js';
import { identifyByKeyId } from '../kinds/signer/kind.js';
import { identifyBot, WEB_BOT_AUTH_TAG } from '../kinds/web-bot-auth/kind.js';
import { acceptedSchemes, schemeFor } from './schemes.js';
import { type KeyMember, type KeyMembers, readSignatureKey } from './signature-key.js';

/** A signature that is meant for us, and the one way in which it is to be read. */
export interface SelectedSignature {
  readonly label: string;
  readonly input: SignatureInput;
  readonly protocol: 'aauth' | 'web-bot-auth' | 'rfc9421';
  identify(isSigningKey: IsSigningKey): MaybePromise<Signer | Refusal>;
}

/** Picks the signatures to verify by their shape alone. Others, such as a CDN's, are left unread. */
export function selectSignatures(context: AuthenticationContext): SelectedSignature[] | Refusal {
  const { headers } = context.message;
  const inputs = parseLabelled('Signature-Input', headers.get('signature-input'));
  if (inputs instanceof Refusal) return inputs;
  const keyHeader = headers.get('signature-key');
  if (keyHeader === undefined) return withoutSignatureKey(inputs, context);
  context.dialect.protocol = 'aauth';
  const members = readSignatureKey(keyHeader);
  return members instanceof Refusal ? members : bySignatureKey(inputs, members, context);
}

/** In the order of `Signature-Key`, which is signed, so that nobody on the way can change who comes first. */
function bySignatureKey(
  inputs: Dictionary,
  members: KeyMembers,
  context: AuthenticationContext,
): SelectedSignature[] | Refusal {
  const selected: SelectedSignature[] = [];
  let unwanted: KeyMember | undefined;
  for (const [label, keyMember] of members) {
    const { scheme: name, params, leniency } = keyMember;
    const member = inputs.get(label);
    if (!member) continue;
    const scheme = schemeFor(
      name,
      leniency === 'inner-list-key' ? withEarlyAgents(context.requirements) : context.requirements,
    );
    if (!scheme) {
      unwanted ??= keyMember;
      continue;
    }
    const input = readSignatureInput(member);
    if (input instanceof Refusal) return input;
    if (leniency) context.dialect.leniencies.add(leniency);
    selected.push({
      label,
      input,
      protocol: 'aauth',
      identify: (isSigningKey) => scheme.identify(params, context, isSigningKey),
    });
  }
  if (selected.length > 0) return selected;
  if (unwanted === undefined) {
    return refuseSignature('invalid_signature', 'Signature-Key has no member with a label from Signature-Input.');
  }
  if (unwanted.leniency) context.dialect.leniencies.add(unwanted.leniency);
  const accepted = acceptedSchemes(context.requirements).join(', ') || 'none';
  return refuseSignature(
    'unsupported_scheme',
    `The scheme ${quoted(unwanted.scheme)} is not taken here. Taken: ${accepted}.`,
  );
}

function withoutSignatureKey(inputs: Dictionary, context: AuthenticationContext): SelectedSignature[] | Refusal {
  const { requirements, message } = context;
  const isTagged = (label: string): boolean => inputs.get(label)?.[1].get('tag') === WEB_BOT_AUTH_TAG;
  const takesKeyIds = readsAnyOf(requirements, ['signer']) && !requirements.signers;
  const labels = [...inputs.keys()];
  const isBot =
    readsAnyOf(requirements, ['web-bot-auth']) &&
    (labels.some(isTagged) || (!takesKeyIds && message.headers.has('signature-agent')));
  if (!isBot && !takesKeyIds) return refuseSignature('invalid_signature', 'The Signature-Key header is missing.');

  const protocol = isBot ? 'web-bot-auth' : 'rfc9421';
  context.dialect.protocol = protocol;
  const selected: SelectedSignature[] = [];
  for (const [label, member] of inputs) {
    if (isBot && !isTagged(label) && labels.some(isTagged)) continue;
    const input = readSignatureInput(member);
    if (input instanceof Refusal) return input;
    const identify: SelectedSignature['identify'] = (isSigningKey) =>
      isBot ? identifyBot(label, input, context, isSigningKey) : identifyByKeyId(input, context, isSigningKey);
    selected.push({ label, input, protocol, identify });
  }
  return selected;
}
