import { checkTokenTimes, hasAudience } from '../../../keys/jwt.js';
import { Refusal } from '../../../model/refusal.js';
import type { PresentedToken } from '../../bearer/presented-token.js';
import type { AuthenticationContext, Proof, TokenShape } from '../../context.js';
import type { TokenKind } from '../../plugin.js';
import { singleUseKey } from '../../single-use.js';
import { checkBearerPassport, hasAnyClaim, matchesByMarks } from '../../tokens/shapes.js';
import { issuersFor, readJwt, SignatureChecker } from '../../tokens/signature-checker.js';
import { hasZeroidMarks } from '../zeroid/token.js';
import { issuerSchema, routeSchema } from './config.js';
import { invalidPassport, readPassport } from './passport.js';
import { reasons, refuse } from './reasons.js';
import { actpassRestriction } from './restriction.js';

const signatures = new SignatureChecker({ keyPath: '/api/v1/passports/jwks', interpret: readPassport });
const REPLAYED = refuse('passport.replay_detected', 'This passport has been used. Each action needs a new one.');

const DEFAULT_HEADER = 'actpass-passport';
const HINTS = ['agent_id', 'allowed_tools', 'allowed_resources', 'resource_constraints', 'policy_hash'];

function hasActpassMarks(token: TokenShape): boolean {
  const { claims } = token;
  if (claims.agent_id === undefined) return false;
  if (hasAnyClaim(claims, 'allowed_resources', 'resource_constraints')) return true;
  // ZeroID's tokens may have these two claims as well.
  return claims.allowed_tools !== undefined && !hasZeroidMarks(token);
}

export const actpass: TokenKind<'actpass'> = {
  name: 'actpass',
  credential: 'token',
  issuerSchema,
  routeSchema,
  reasons,
  allowsNonUrlIssuer: true,
  readsAnyShape: true,
  hasSingleUseTokens: true,
  credentialHeaders: (route) => [routeSchema.read(route).actpass.header ?? DEFAULT_HEADER],
  reservedHeaders: [DEFAULT_HEADER, 'x-actpass-tenant'],
  isMarkedOn: hasActpassMarks,
  matches: matchesByMarks('actpass', HINTS),
  async authenticate(presented, context) {
    const proof = await verify(presented, context);
    if (!(proof instanceof Refusal)) return proof;
    const code = proof.extras.signatureError;
    return code ? refuse(code === 'expired_jwt' ? 'passport.expired' : 'passport.invalid', proof.detail) : proof;
  },
};

async function verify(
  presented: PresentedToken,
  { trust, now, requirements }: AuthenticationContext,
): Promise<Proof | Refusal> {
  const { token } = presented;
  const jwt = readJwt(token, trust);
  if (jwt instanceof Refusal) return jwt;
  const problem = checkBearerPassport('actpass', presented, jwt, trust);
  if (problem) return invalidPassport(problem);
  // A passport that names no issuer belongs to the first issuer whose key signed it.
  const issuers = issuersFor('actpass', jwt.claims.iss, trust);
  if (issuers instanceof Refusal) return issuers;
  const signed = await signatures.check(token, issuers, trust);
  if (signed instanceof Refusal) return signed;
  const { issuer, parsed: passport } = signed;
  const timeRefusal = checkTokenTimes(jwt.claims, now, trust.windowMs);
  if (timeRefusal) return timeRefusal;
  const audience = issuer.config?.audience;
  const audiences = audience === undefined ? (requirements.protectedResource?.audiences ?? []) : [audience];
  if (!audiences.some((name) => hasAudience(jwt.claims, name))) {
    return invalidPassport(`The passport's "aud" is not ${audiences[0]}.`);
  }
  if (passport instanceof Refusal) return passport;

  const { exp, iat } = jwt.claims as { readonly exp: number; readonly iat?: number };
  const expiresAt = exp * 1000;
  // A spent passport is remembered until it expires, so that must not be far off.
  const { max_lifetime: longest = 0, assumed_lifetime: assumed = 0 } = issuerSchema.read(issuer.config).actpass ?? {};
  // With no "iat", `usableFrom` stands in for the signing time. That is safe only because the passport is refused
  // before then.
  const lifetime = iat === undefined ? Math.min(assumed, longest) : longest;
  const usableFrom = expiresAt - lifetime;
  if (usableFrom > now) {
    const which = iat === undefined ? 'a passport with no "iat"' : 'a passport';
    return invalidPassport(`The "exp" of ${which} may be ${lifetime / 1000} s ahead at most.`);
  }
  const { caller } = passport;
  const key = singleUseKey('actpass', JSON.stringify([caller.issuer, caller.tokenId]));
  return {
    caller,
    singleUse: [{ key, expiresAt, signedAt: iat === undefined ? usableFrom : iat * 1000 }],
    whenSpent: REPLAYED,
    isSpentByActionsOnly: true,
    coversDigest: false,
    restriction: requirements.route && actpassRestriction(passport, requirements.route),
  };
}
