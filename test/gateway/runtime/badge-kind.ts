import { z } from 'zod';
import type { TokenKind } from '../../../src/callers/plugin.js';
import { issuersFor, readJwt, SignatureChecker } from '../../../src/callers/tokens/signature-checker.js';
import { ConfigKeys } from '../../../src/config/plugins.js';
import { checkTokenTimes, hasAudience } from '../../../src/keys/jwt.js';
import { Refusal, refuseWith } from '../../../src/model/refusal.js';
import { asText } from '../../../src/util/json.js';

const reasons = { 'badge.invalid': 401, 'badge.level_too_low': 403 } as const;
const refuse = refuseWith(reasons);

const routeSchema = new ConfigKeys({ badge: z.strictObject({ min_level: z.int() }).optional() });
// The keys are at this path under the issuer's URL, unless its entry says where they are.
const signatures = new SignatureChecker({ keyPath: '/jwks.json', interpret: (jwt) => jwt.claims });

export const badge: TokenKind<'badge'> = {
  name: 'badge',
  credential: 'token',
  reasons,
  routeSchema,
  credentialHeaders: () => ['X-Badge'],
  isMarkedOn: ({ claims }) => claims.badge_level !== undefined,
  matches: ({ claims }) => claims.badge_level !== undefined,

  async authenticate({ token }, { trust, now, requirements }) {
    const jwt = readJwt(token, trust);
    if (jwt instanceof Refusal) return refuse('badge.invalid', jwt.detail);
    const issuers = issuersFor('badge', jwt.claims.iss ?? '', trust);
    if (issuers instanceof Refusal) return issuers;
    const signed = await signatures.check(token, issuers, trust);
    if (signed instanceof Refusal) return signed.status === 401 ? refuse('badge.invalid', signed.detail) : signed;

    const { claims } = jwt;
    const subject = asText(claims.sub);
    const untimely = checkTokenTimes(claims, now, trust.windowMs);
    if (untimely) return refuse('badge.invalid', untimely.detail);
    const audience = signed.issuer.config?.audience ?? trust.resource;
    if (!subject || !hasAudience(claims, audience)) {
      return refuse('badge.invalid', `A badge needs a "sub", and the "aud" ${audience}.`);
    }
    if (claims.cnf !== undefined) return refuse('badge.invalid', 'A badge cannot prove the key in its "cnf".');
    const minLevel = routeSchema.read(requirements.route).badge?.min_level ?? 0;
    if (typeof claims.badge_level !== 'number' || claims.badge_level < minLevel) {
      return refuse('badge.level_too_low', `This route needs a badge of level ${minLevel}.`);
    }
    const scopes = asText(claims.scope)?.split(' ') ?? [];
    const caller = signed.issuer.caller({ kind: 'badge', subject, key: undefined, scopes, claims });
    return { caller, singleUse: [], coversDigest: false };
  },
};
