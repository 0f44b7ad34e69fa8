import { z } from 'zod';
import { ConfigKeys } from '../../../config/plugins.js';
import { parseHttpUrl } from '../../../config/values.js';
import { componentValue } from '../../../httpsig/components.js';
import { parseJwt } from '../../../keys/jwt.js';
import type { PublicKey } from '../../../keys/public-key.js';
import type { Caller } from '../../../model/caller.js';
import { Refusal, refuseSignature } from '../../../model/refusal.js';
import { asText, isJsonObject, type JsonObject } from '../../../util/json.js';
import { type AuthenticationContext, type Proof, readsAnyOf, type Trust } from '../../context.js';
import { findVerifyingKey, importPublishedKey } from '../../issuers/published-keys.js';
import type { CredentialFormat } from '../../plugin.js';
import { checkCoverage, requiredComponents } from '../../signature/coverage.js';
import { singleUseKey } from '../../single-use.js';
import { type TokenReader, verifyToken } from '../../tokens/verify.js';
import { readAauthToken } from './token.js';

export const lumoIssuerSchema = new ConfigKeys({
  allow_lumoauth: z.boolean().default(false).describe('Take its tokens with an Agent-Auth signature, which is undated'),
});

export const lumoFormat: CredentialFormat = {
  isPresent: (headers) => headers.has('agent-auth') && !headers.has('signature-input'),
  authenticate: verifyLumoRequest,
};

/** The kinds that sign with the key in their token. A route that reads none of them refuses this format outright. */
const TOKEN_BOUND_KINDS = ['aauth-agent', 'aauth-person', 'aauth-auth', 'passport'];

const UNSIGNED_CREATED = refuseSignature(
  'invalid_signature',
  'An Agent-Auth signature leaves "created" unsigned, so a captured request could be dated anew. Sign with ' +
    'RFC 9421 (Signature-Input and Signature), or have the operator set "allow_lumoauth" for the token\'s issuer.',
);

const WRONG_KEY = refuseSignature('invalid_key', 'The signing key is not the one in the token\'s "cnf.jkt".');

/** The longest that a signature is remembered, and so the longest that its token may have left to live. */
const MAX_TOKEN_LIFE_MS = 24 * 3_600_000;

const readLumoToken: TokenReader<Caller> = (jwt, trust, leniencies) => {
  const thumbprint = isJsonObject(jwt.claims.cnf) ? asText(jwt.claims.cnf.jkt) : undefined;
  if (thumbprint === undefined) return refuseSignature('invalid_jwt', 'The token has no "cnf.jkt".');
  return readAauthToken(jwt, trust, leniencies, thumbprint);
};

/**
 * LumoAuth's request signature: all in one `Agent-Auth` header, with the token as a Bearer and no signed time. Only
 * remembering each signature for as long as its token lives keeps it from being replayed.
 */
async function verifyLumoRequest(context: AuthenticationContext): Promise<Proof | Refusal> {
  const { message, trust } = context;
  context.dialect.protocol = 'lumoauth';
  context.dialect.readsLike = 'aauth-early';
  const token = /^Bearer +(\S+)$/i.exec(message.headers.get('authorization') ?? '')?.[1];
  if (token === undefined || !isOptedIn(token, trust)) return UNSIGNED_CREATED;
  if (!readsAnyOf(context.requirements, TOKEN_BOUND_KINDS)) {
    return refuseSignature('unsupported_scheme', 'An Agent-Auth signature is not taken here. Sign with RFC 9421.');
  }
  const verified = await verifyToken(token, readLumoToken, context);
  if (verified instanceof Refusal) return verified;
  const caller = verified.parsed;
  const tokenExpiry = Number(caller.claims.exp) * 1000;
  const latestExpiry = context.now + MAX_TOKEN_LIFE_MS;
  if (tokenExpiry > latestExpiry) {
    return refuseSignature('invalid_jwt', 'With Agent-Auth, a token may have 24 hours left at most.');
  }

  const header = readAgentAuth(message.headers.get('agent-auth') ?? '');
  if (header instanceof Refusal) return header;
  const components = header.covered.map((name) => ({ name, params: new Map(), id: `"${name}"` }));
  const coversDigest = header.covered.includes('content-digest');
  const required = [...requiredComponents(context), ...(coversDigest ? [] : ['authorization'])];
  const uncovered = checkCoverage(components, required, context);
  if (uncovered) return uncovered;
  const lines: string[] = [];
  for (const component of components) {
    const value = componentValue(message, component);
    if (value instanceof Refusal) return value;
    lines.push(`${component.id}: ${value}`);
  }
  const base = lines.join('\n');

  const key = await findSigningKey(header, caller, context);
  if (key instanceof Refusal) return key;
  if (key.thumbprint !== caller.key) return WRONG_KEY;
  if (!key.verify(Buffer.from(base), header.signature)) {
    return refuseSignature('invalid_signature', 'The Agent-Auth signature does not verify.');
  }
  // A signature that does not cover the token would also verify with the agent's next token, so it is kept longer.
  const expiresAt = header.covered.includes('authorization') ? tokenExpiry : latestExpiry;
  const signedAt = Number(caller.claims.iat ?? 0) * 1000;
  return { caller, singleUse: [{ key: singleUseKey(key.thumbprint, base), expiresAt, signedAt }], coversDigest };
}

function isOptedIn(token: string, { strict, issuers }: Trust): boolean {
  const jwt = parseJwt(token);
  if (strict || jwt instanceof Refusal) return false;
  return lumoIssuerSchema.read(issuers.listed(jwt.claims.iss)?.config).allow_lumoauth === true;
}

interface AgentAuth {
  readonly signature: Buffer;
  readonly covered: readonly string[];
  readonly keyid: string;
  readonly alg: string | undefined;
}

function readAgentAuth(header: string): AgentAuth | Refusal {
  const [, signature, list = ''] = /^[\w-]+=:([\w+/=-]+):((?:; *[a-z]+=(?:"[^"]*"|\d+))*)$/.exec(header) ?? [];
  const params = new Map([...list.matchAll(/([a-z]+)="([^"]*)"/g)].map(([, name, value]) => [name, value]));
  const covered = params.get('covered')?.split(' ');
  const keyid = params.get('keyid');
  if (signature === undefined || covered === undefined || keyid === undefined || covered.length > 64) {
    return refuseSignature('invalid_signature', 'Agent-Auth needs a signature, a "keyid" and a "covered" list.');
  }
  return { signature: Buffer.from(signature, 'base64'), covered, keyid, alg: params.get('alg') };
}

/**
 * Finds the signing key: the key in the token if there is one, or else the key that `keyid` names as `AGENT_URL#KID`.
 */
async function findSigningKey(
  { keyid, alg }: AgentAuth,
  caller: Caller,
  context: AuthenticationContext,
): Promise<PublicKey | Refusal> {
  const { jwk: embedded } = caller.claims.cnf as JsonObject;
  if (isJsonObject(embedded)) return importPublishedKey(embedded, alg);
  const [agent = '', kid = ''] = keyid.split('#');
  const { issuers } = context.trust;
  // The key is trusted because of the token's thumbprint, so the agent may be listed for any kind of caller.
  const publisher = parseHttpUrl(agent)
    ? (issuers.listed(agent) ?? issuers.forKind(agent, 'aauth-agent'))
    : issuers.forKind(caller.issuer, caller.kind);
  if (publisher instanceof Refusal) return publisher;
  const found = await findVerifyingKey(
    (recheck) => publisher.findKey('aauth-agent', kid || keyid, recheck),
    (jwk) => importPublishedKey(jwk, alg),
    (key) => key.thumbprint === caller.key,
    WRONG_KEY,
  );
  return found instanceof Refusal ? found : found.key;
}
