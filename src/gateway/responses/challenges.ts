import type { AuthenticationContext } from '../../callers/context.js';
import { earlyAuthTokenRequest, olderSignatureRequest, readsEarlyTokens } from '../../callers/dialects/challenges.js';
import { requiredComponents } from '../../callers/signature/coverage.js';
import { ALGORITHM_NAMES } from '../../keys/algorithms.js';
import { JOSE_ALGORITHM_NAMES } from '../../keys/jwt.js';
import type { Caller } from '../../model/caller.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { asText } from '../../util/json.js';
import { PASSPORTS_PATH } from '../endpoints/metadata.js';
import type { Gateway } from '../runtime/gateway.js';
import { isPersonFirst, mintResourceToken } from './resource-token.js';

const ALGORITHM_LIST = ALGORITHM_NAMES.join(', ');

/** The refusals that ask for another kind of credential, and not for a better one of the same kind. */
const WRONG_KIND_REASONS = ['credential.missing', 'credential.wrong_kind', 'unsupported_scheme'];

/** Adds to a 401 the headers that say what to bring. The only other refusals with a challenge are RFC 6750's 400s. */
export function withChallenge(
  refusal: Refusal,
  gateway: Gateway,
  authentication: AuthenticationContext,
  scopes?: readonly string[],
): Refusal {
  const { status, reason, extras } = refusal;
  // A policy's rule may give any reason, and its "no" must not send a client off to log in again.
  if (status !== 401 && !(status === 400 && isOauthError(reason))) return refusal;
  const forToken = tokenChallenge(gateway, authentication, reason, scopes);
  const acceptsSignatures = gateway.callerKinds.hasSignatureKind(authentication.requirements.accept);
  const asksForSignature = status === 401 && (!forToken || acceptsSignatures);
  const forSignature = asksForSignature ? signatureChallenge(reason, gateway, authentication) : {};
  // MCP clients read the first challenge alone.
  const challenges = [forToken, forSignature['WWW-Authenticate']].filter(Boolean).join(', ');
  if (!challenges) return refusal;
  return refusal.with({ headers: { ...forSignature, 'WWW-Authenticate': challenges, ...extras.headers } });
}

function signatureChallenge(
  reason: string,
  gateway: Gateway,
  authentication: AuthenticationContext,
): Record<string, string> {
  const { requirements, trust } = authentication;
  const acceptsAauth = requirements.accept.some((kind) => kind.startsWith('aauth-') || kind === 'passport');
  const schemes = gateway.callerKinds.acceptedSchemes(requirements);
  const components = new Set(requiredComponents(authentication));
  const onlyBots = schemes.length === 0 && requirements.accept.includes('web-bot-auth');
  components.add(onlyBots ? 'signature-agent' : 'signature-key');
  const older = trust.strict || onlyBots ? undefined : olderSignatureRequest(requirements.accept);
  const params = onlyBots ? ';created;expires;tag="web-bot-auth"' : `;created${older?.sigkey ?? ''}`;
  const requirement = acceptsAauth && WRONG_KIND_REASONS.includes(reason) && firstToken(gateway, authentication);
  return {
    'WWW-Authenticate': `${acceptsAauth ? 'AAuth' : 'Signature'} realm="${trust.resource}"`,
    'Accept-Signature': `sig=(${[...components].map((name) => `"${name}"`).join(' ')})${params}`,
    ...(schemes.length > 0 && { 'Accept-Signature-Scheme': schemes.join(', ') }),
    'Accept-Signature-Alg': ALGORITHM_LIST,
    ...(older && { 'Agent-Auth': older.agentAuth }),
    ...(requirement && { 'AAuth-Requirement': `requirement=${requirement}` }),
  };
}

/** The token that an agent with none should start with. */
function firstToken(gateway: Gateway, { requirements: { accept } }: AuthenticationContext): string {
  const isAgentTokenEnough =
    accept.includes('aauth-agent') ||
    accept.includes('passport') ||
    (accept.includes('aauth-auth') && !isPersonFirst(gateway));
  return isAgentTokenEnough ? 'agent-token' : 'person-token';
}

export function askForPersonToken(): Refusal {
  return refuse('aauth.person_token_required', "Bring a person token from the agent's person server.", {
    headers: { 'AAuth-Requirement': 'requirement=person-token' },
  });
}

/** Refuses a proved caller whose kind or scopes fall short, and says how to get more where there is a way. */
export function refuseWithNextStep(
  gateway: Gateway,
  authentication: AuthenticationContext,
  caller: Caller,
  scopes: readonly string[],
): Refusal {
  const { accept } = authentication.requirements;
  const isAccepted = accept.includes(caller.kind);
  const isAgent =
    caller.kind === 'aauth-agent' || (caller.kind === 'signer' && readsEarlyTokens(authentication.dialect));
  const isOurs = caller.issuer === gateway.config.resource && (isAgent || caller.kind === 'passport');
  if (isOurs && accept.includes('passport')) return askForPassport(gateway, isAccepted, scopes);
  if (accept.includes('aauth-auth') && (isAgent || caller.kind === 'aauth-person' || caller.kind === 'aauth-auth')) {
    if (isAgent && isPersonFirst(gateway, caller.issuer)) return askForPersonToken();
    return askForAuthToken(gateway, authentication, caller, scopes);
  }
  if (caller.kind === 'anonymous' && accept.length > 1) {
    const remedy = gateway.callerKinds.hasSignatureKind(accept) ? 'Sign the request' : 'Bring a token';
    const missing = refuse('credential.missing', `${remedy}: it needs the scopes ${scopes.join(' ')}.`);
    return withChallenge(missing, gateway, authentication, scopes);
  }
  const needs = `This request needs the scopes ${scopes.join(' ')}.`;
  const canStepUp = isAccepted && gateway.callerKinds.tokenKind(caller.kind)?.isAccessToken;
  const stepUp = canStepUp && tokenChallenge(gateway, authentication, 'insufficient_scope', scopes);
  if (stepUp) return refuse('insufficient_scope', needs, { headers: { 'WWW-Authenticate': stepUp } });
  if (isAccepted) return refuse('scope.insufficient', needs);
  if (isAgent && accept.includes('aauth-person')) return askForPersonToken();
  return refuse('credential.wrong_kind', `The caller is of kind ${caller.kind}. Accepted here: ${accept.join(', ')}.`);
}

function askForPassport({ config }: Gateway, isAccepted: boolean, scopes: readonly string[]): Refusal {
  const endpoint = config.resource + PASSPORTS_PATH;
  const wanted = scopes.length > 0 ? `a passport with the scopes ${scopes.join(' ')}` : 'a passport';
  return refuse(isAccepted ? 'scope.insufficient' : 'credential.wrong_kind', `Get ${wanted} at ${endpoint}.`, {
    headers: { 'Countersign-Passport-Scope': `"${scopes.join(' ')}"` },
    members: { passport_endpoint: endpoint },
  });
}

function askForAuthToken(
  gateway: Gateway,
  authentication: AuthenticationContext,
  caller: Caller,
  scopes: readonly string[],
): Refusal {
  const account = caller.kind === 'aauth-auth' ? asText(caller.claims.account) : undefined;
  const minted = mintResourceToken(gateway, authentication, caller, { scopes, account });
  if (minted instanceof Refusal) return minted;
  const { token, audience } = minted;
  const wanted = scopes.length > 0 ? `an auth token with the scopes ${scopes.join(' ')}` : 'an auth token';
  return refuse('aauth.auth_token_required', `Exchange the resource token for ${wanted}, and sign with that.`, {
    headers: {
      'AAuth-Requirement': `requirement=auth-token; resource-token="${token}"`,
      ...(readsEarlyTokens(authentication.dialect) && { 'Agent-Auth': earlyAuthTokenRequest(token, audience) }),
    },
  });
}

const OAUTH_ERRORS = ['invalid_token', 'invalid_dpop_proof', 'invalid_request', 'insufficient_scope'];
const DPOP_ALGS = `algs="${JOSE_ALGORITHM_NAMES.join(' ')}"`;

function isOauthError(reason: string): boolean {
  return OAUTH_ERRORS.includes(reason);
}

/** The `WWW-Authenticate` of RFC 6750 and 9449, in the scheme that the caller used. Undefined without token kinds. */
function tokenChallenge(
  { callerKinds }: Gateway,
  { requirements, dialect, trust }: AuthenticationContext,
  reason: string,
  scopes?: readonly string[],
): string | undefined {
  if (!requirements.protectedResource) return undefined;
  const metadataUrl = requirements.protectedResource.metadataUrl();
  const scope = [...new Set(scopes ?? requirements.protectedResource.scopes)].join(' ');
  const params = [
    isOauthError(reason) && `error="${reason}"`,
    metadataUrl ? `resource_metadata="${metadataUrl}"` : `realm="${trust.resource}"`,
    scope && `scope="${scope}"`,
  ]
    .filter(Boolean)
    .join(', ');
  const offersDpop = requirements.accept.some((kind) => callerKinds.tokenKind(kind)?.isAccessToken);
  if (!offersDpop) return `Bearer ${params}`;
  if (dialect.protocol === 'dpop') return `DPoP ${params}, ${DPOP_ALGS}`;
  return reason === 'insufficient_scope' ? `Bearer ${params}` : `Bearer ${params}, DPoP ${DPOP_ALGS}`;
}
