import type { Attempt } from '../callers/attempt.js';
import { requiredComponents } from '../callers/coverage.js';
import { earlyAuthTokenRequest, olderSignatureRequest, readsEarlyTokens } from '../callers/dialects/challenges.js';
import { acceptedSchemes } from '../callers/schemes.js';
import { ALGORITHM_NAMES } from '../keys/algorithms.js';
import type { Caller } from '../model/caller.js';
import { asText } from '../model/json.js';
import { Refusal, refuse } from '../model/refusal.js';
import type { Gateway } from './gateway.js';
import { isPersonFirst, mintResourceToken } from './resource-token.js';

const ALGORITHM_LIST = ALGORITHM_NAMES.join(', ');

/** Refusals that another sort of credential would mend, as opposed to a better one of the same sort. */
const WRONG_SORT = ['credential.missing', 'credential.wrong_kind', 'unsupported_scheme'];

/** Adds to a 401 the headers that say what to bring. Any other refusal must not have them. */
export function withChallenge(refusal: Refusal, gateway: Gateway, attempt: Attempt): Refusal {
  if (refusal.status !== 401) return refusal;
  const { demands, trust } = attempt;
  const takesAauth = demands.accept.some((kind) => kind.startsWith('aauth-'));
  const schemes = acceptedSchemes(demands);
  const components = new Set(requiredComponents(attempt));
  const onlyBots = schemes.length === 0 && demands.accept.includes('web-bot-auth');
  components.add(onlyBots ? 'signature-agent' : 'signature-key');
  const older = trust.strict || onlyBots ? undefined : olderSignatureRequest(demands.accept);
  const params = onlyBots ? ';created;expires;tag="web-bot-auth"' : `;created${older?.sigkey ?? ''}`;
  const requirement = takesAauth && WRONG_SORT.includes(refusal.reason) && firstToken(gateway, attempt);
  return refusal.with({
    headers: {
      'WWW-Authenticate': `${takesAauth ? 'AAuth' : 'Signature'} realm="${trust.resource}"`,
      'Accept-Signature': `sig=(${[...components].map((name) => `"${name}"`).join(' ')})${params}`,
      ...(schemes.length > 0 && { 'Accept-Signature-Scheme': schemes.join(', ') }),
      'Accept-Signature-Alg': ALGORITHM_LIST,
      ...(older && { 'Agent-Auth': older.agentAuth }),
      ...(requirement && { 'AAuth-Requirement': `requirement=${requirement}` }),
      ...refusal.extras.headers,
    },
  });
}

/** The token that an agent with none should start with. */
function firstToken(gateway: Gateway, { demands: { accept } }: Attempt): string {
  const agentWillDo = accept.includes('aauth-agent') || (accept.includes('aauth-auth') && !isPersonFirst(gateway));
  return agentWillDo ? 'agent-token' : 'person-token';
}

export function askForPersonToken(): Refusal {
  return refuse('aauth.person_token_required', "Bring a person token from the agent's person server.", {
    headers: { 'AAuth-Requirement': 'requirement=person-token' },
  });
}

/** The answer to a proved caller whose kind or scopes fall short: its next step if it has one, else a plain no. */
export function askForMore(gateway: Gateway, attempt: Attempt, caller: Caller, scopes: readonly string[]): Refusal {
  const { accept } = attempt.demands;
  const isAccepted = accept.includes(caller.kind);
  const isAgent = caller.kind === 'aauth-agent' || (caller.kind === 'signer' && readsEarlyTokens(attempt.dialect.name));
  if (accept.includes('aauth-auth') && (isAgent || caller.kind === 'aauth-person' || caller.kind === 'aauth-auth')) {
    if (isAgent && isPersonFirst(gateway, caller.issuer)) return askForPersonToken();
    return askForAuthToken(gateway, attempt, caller, scopes);
  }
  if (caller.kind === 'anonymous' && accept.length > 1) {
    return refuse('credential.missing', `Sign the request: it needs the scopes ${scopes.join(' ')}.`);
  }
  if (isAccepted) return refuse('scope.insufficient', `This route needs the scopes ${scopes.join(' ')}.`);
  if (isAgent && accept.includes('aauth-person')) return askForPersonToken();
  return refuse('credential.wrong_kind', `The caller is of kind ${caller.kind}. Accepted here: ${accept.join(', ')}.`);
}

function askForAuthToken(gateway: Gateway, attempt: Attempt, caller: Caller, scopes: readonly string[]): Refusal {
  const account = caller.kind === 'aauth-auth' ? asText(caller.claims.account) : undefined;
  const minted = mintResourceToken(gateway, attempt, caller, { scopes, account });
  if (minted instanceof Refusal) return minted;
  const { token, audience } = minted;
  const wanted = scopes.length > 0 ? `an auth token with the scopes ${scopes.join(' ')}` : 'an auth token';
  return refuse('aauth.auth_token_required', `Exchange the resource token for ${wanted}, and sign with that.`, {
    headers: {
      'AAuth-Requirement': `requirement=auth-token; resource-token="${token}"`,
      ...(readsEarlyTokens(attempt.dialect.name) && { 'Agent-Auth': earlyAuthTokenRequest(token, audience) }),
    },
  });
}
