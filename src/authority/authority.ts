import { documentEndpoint, type Extension, type OwnEndpoint } from '../gateway/endpoints/endpoint.js';
import { JWKS_PATH, PASSPORTS_PATH, REVOKE_PATH } from '../gateway/endpoints/metadata.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { ACCESS_PATH } from './access.js';
import { deviceRequests } from './devices.js';
import { pollAuthToken, requestAuthToken } from './endpoints/access.js';
import { enrol, refreshAgentToken, startDeviceFlow } from './endpoints/enrolment.js';
import { appendToLog, checkout, checkpoint } from './endpoints/mission.js';
import { exchangeToken, introspect, revokeToken } from './endpoints/oauth.js';
import { delegatePassport, issueOrList, refreshPassport, rotatePassport } from './endpoints/passports.js';
import { missions } from './missions.js';
import { passports } from './passports.js';
import { pendingAccess } from './pending-access.js';
import { reviewOverdue } from './review.js';

const HOUR_MS = 3_600_000;
/** How long finished missions are kept for the console. The evidence keeps its own record. */
const KEEP_MISSIONS_MS = 7 * 24 * HOUR_MS;

/** The endpoints for agents: the name of each in the metadata, its path, and its handler. */
const AGENT_ENDPOINTS: readonly (readonly [string, string, OwnEndpoint])[] = [
  ['enrol_endpoint', '/.countersign/enrol', enrol],
  ['device_authorization_endpoint', '/.countersign/enrol/device', startDeviceFlow],
  ['refresh_endpoint', '/.countersign/agent-token', refreshAgentToken],
  ['passport_endpoint', PASSPORTS_PATH, issueOrList],
  ['passport_refresh_endpoint', `${PASSPORTS_PATH}/refresh`, refreshPassport],
  ['passport_rotation_endpoint', `${PASSPORTS_PATH}/rotate`, rotatePassport],
  ['passport_revocation_endpoint', `${PASSPORTS_PATH}/revoke`, revokeToken],
  ['introspection_endpoint', `${PASSPORTS_PATH}/introspect`, introspect],
  ['delegation_endpoint', `${PASSPORTS_PATH}/delegate`, delegatePassport],
  ['token_exchange_endpoint', '/.countersign/token', exchangeToken],
  ['mission_log_endpoint', '/.countersign/mission/log', appendToLog],
  ['checkpoint_endpoint', '/.countersign/mission/checkpoint', checkpoint],
  ['checkout_endpoint', '/.countersign/mission/checkout', checkout],
];

function metadataEndpoint(paths: (gateway: Gateway) => Readonly<Record<string, string>>): OwnEndpoint {
  const published = documentEndpoint((gateway) => {
    const { resource, aauth } = gateway.config;
    const urls = Object.entries({ jwks_uri: JWKS_PATH, ...paths(gateway) }).map(([name, path]) => [
      name,
      resource + path,
    ]);
    return { issuer: resource, name: aauth.name ?? new URL(resource).host, ...Object.fromEntries(urls) };
  });
  return { ...published, isOn: ({ config }) => config.authority !== undefined };
}

async function maintain(gateway: Gateway): Promise<void> {
  if (!gateway.config.authority) return;
  const now = gateway.services.clock();
  await reviewOverdue(gateway);
  await deviceRequests(gateway).remove({ statuses: ['pending', 'approved', 'denied'], expiredBy: now - HOUR_MS });
  await pendingAccess(gateway).remove({ statuses: ['open', 'granted'], expiredBy: now - HOUR_MS });
  await passports(gateway).remove({ statuses: ['issued'], expiredBy: now - KEEP_MISSIONS_MS });
  await missions(gateway).remove({ statuses: ['closed', 'flagged', 'approved'], expiredBy: now - KEEP_MISSIONS_MS });
}

/**
 * Everything that the authority adds to a gateway. It is passed in, so the request path never imports the authority.
 */
export const AUTHORITY: Extension = {
  maintain,
  endpoints: new Map([
    ...AGENT_ENDPOINTS.map(([, path, endpoint]) => [path, endpoint] as const),
    [
      '/.well-known/aauth-agent.json',
      metadataEndpoint(() => Object.fromEntries(AGENT_ENDPOINTS.map(([name, path]) => [name, path]))),
    ],
    [ACCESS_PATH, requestAuthToken],
    [`${ACCESS_PATH}/{id}`, pollAuthToken],
    [
      '/.well-known/aauth-access.json',
      metadataEndpoint(({ trust }) => ({
        auth_token_endpoint: ACCESS_PATH,
        revocation_endpoint: REVOKE_PATH,
        ...(!trust.strict && { token_endpoint: ACCESS_PATH }),
      })),
    ],
  ]),
};
