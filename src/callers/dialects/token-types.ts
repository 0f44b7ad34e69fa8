import type { TokenType } from '../kinds/aauth/claims.js';

const EARLY = { required: [], leniency: 'early-token-type' } as const;

/** The token types of AAuth's first generation. They have no `dwk`: the type alone says where the keys are. */
export const EARLY_TOKEN_TYPES: readonly (readonly [string, TokenType])[] = [
  ['agent+jwt', { ...EARLY, kind: 'aauth-agent', documents: ['aauth-agent'] }],
  ['auth+jwt', { ...EARLY, kind: 'aauth-auth', documents: ['aauth-issuer'] }],
];

/** Early metadata documents, and the member by which each names its publisher. */
export const EARLY_DOCUMENTS: ReadonlyMap<string, string> = new Map([
  ['aauth-agent', 'agent'],
  ['aauth-issuer', 'issuer'],
  ['aauth-resource', 'resource'],
]);
