import { type Jwt, typeOf } from '../../keys/jwt.js';
import type { JsonObject } from '../../util/json.js';
import type { Issuer } from '../issuers/issuer.js';

export type PassportKind = 'actpass' | 'stack' | 'vane' | 'zeroid';

type Shape = Pick<Jwt, 'header' | 'claims'>;

function hasAny(claims: JsonObject, ...names: string[]): boolean {
  return names.some((name) => claims[name] !== undefined);
}

function hasAudienceLike({ aud }: JsonObject, pattern: RegExp): boolean {
  return [aud].flat().some((name) => typeof name === 'string' && pattern.test(name));
}

function isZeroid({ claims }: Shape): boolean {
  return hasAny(claims, 'identity_type') && hasAny(claims, 'trust_level');
}

/** What shows a token to be of a kind, whoever issued it. */
const MARKS: Readonly<Record<PassportKind, (token: Shape) => boolean>> = {
  vane: ({ header, claims }) =>
    /^(?:cap|xorg)\+jwt$/i.test(typeof header.typ === 'string' ? header.typ : '') ||
    hasAny(claims, 'counsel', 'vane', 'vane_xorg') ||
    hasAudienceLike(claims, /^(?:counsel|vane):/),
  stack: ({ claims }) => hasAny(claims, 'stk') || hasAudienceLike(claims, /^stack:/),
  zeroid: isZeroid,
  actpass: (token) =>
    hasAny(token.claims, 'agent_id') &&
    (hasAny(token.claims, 'allowed_resources', 'resource_constraints') ||
      (hasAny(token.claims, 'allowed_tools') && !isZeroid(token))),
};

/** Too common to count, except from an issuer that is listed for the kind. */
const HINTS: Readonly<Record<PassportKind, readonly string[]>> = {
  vane: [],
  stack: [],
  zeroid: ['identity_type', 'trust_level', 'allowed_tools', 'delegation_depth'],
  actpass: ['agent_id', 'allowed_tools', 'allowed_resources', 'resource_constraints', 'policy_hash'],
};

export function kindsMarkedOn(token: Shape): PassportKind[] {
  return (Object.keys(MARKS) as PassportKind[]).filter((kind) => MARKS[kind](token));
}

/** Whether the token is to be read as this kind. Any doubt goes against `oauth`, which would shed its restrictions. */
export function fitsKind(kind: PassportKind, token: Shape, issuer: Issuer | undefined): boolean {
  const marked = kindsMarkedOn(token);
  if (marked.length > 0) return marked.includes(kind);
  return issuer?.accepts(kind) === true && (hasAny(token.claims, ...HINTS[kind]) || !issuer.accepts('oauth'));
}

/** Why the token cannot be taken for this kind, if it is also, or instead, something else. */
export function signOfOtherKind(kind: PassportKind, jwt: Jwt): string | undefined {
  const other = kindsMarkedOn(jwt).find((marked) => marked !== kind);
  if (other) return `The token has the claims of a ${other} token.`;
  if (kind !== 'vane' && jwt.header.typ !== undefined && typeOf(jwt) !== 'jwt') return 'The token\'s "typ" is not JWT.';
  if (kind === 'zeroid' || jwt.claims.cnf === undefined) return undefined;
  return `The token has a "cnf", and a ${kind} passport has no way to prove it.`;
}
