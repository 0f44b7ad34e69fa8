import type { Refusal } from '../../../model/refusal.js';
import { foldFieldName, type HeaderFields, HOP_BY_HOP, listedNames } from '../../../util/header-fields.js';
import { refuse } from './reasons.js';
import { type SignedHeader, sha256 } from './transcript.js';

/** Keep this list short: each header doubles the number of transcripts that a request can make us build. */
const DEFAULT_HEADERS: readonly string[] = [
  'accept',
  'content-encoding',
  'content-type',
  'idempotency-key',
  'user-agent',
  'x-trustplane-nonce',
];

/**
 * The allow-lists that the caller may have signed, since nothing on the wire says which: the route's own, or else
 * every selection from the usual headers that the request has.
 */
export function allowLists(headers: HeaderFields, fixed: readonly string[] | undefined): SignedHeader[][] | Refusal {
  const absent = fixed?.find((name) => !headers.has(name));
  if (absent) return refuse('request_binding_mismatch', `This route needs the header ${absent}, signed.`);
  const names = fixed ? [...new Set(fixed)].sort() : DEFAULT_HEADERS.filter((name) => headers.has(name));
  const all = names.map((name) => ({ name, sha256: sha256(Buffer.from(headers.all(name)?.[0] ?? '', 'latin1')) }));
  if (fixed) return [all];
  // The lists with the nonce, which the SDKs' clients always sign, come first.
  const lists: SignedHeader[][] = [[]];
  for (const header of all) lists.unshift(...lists.map((list) => [...list, header]));
  return lists;
}

/** Refuses where the upstream might not get the one value that was signed. */
export function checkUnambiguous(headers: HeaderFields, signedNames: readonly string[]): Refusal | undefined {
  const nominated = listedNames(headers.get('connection')).map(foldFieldName);
  for (const name of signedNames.map(foldFieldName)) {
    // A transcript has only the first line, and an upstream may read the last, or join them.
    if (headers.filter((spelling) => foldFieldName(spelling) === name).raw.length > 2) {
      return refuse('request.invalid', `The signed header ${name} is sent more than once.`);
    }
    if (nominated.includes(name) && !HOP_BY_HOP.has(name)) {
      return refuse('request.invalid', `Connection names the signed header ${name}.`);
    }
  }
  return undefined;
}
