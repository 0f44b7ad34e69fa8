import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { type Refusal, refuse } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import { messageOf } from '../util/errors.js';
import { type AdminUser, ROLES } from './endpoint.js';

/** The user that the config's admin token authenticates as. */
export const ADMIN_TOKEN_USER: AdminUser = { name: 'admin', role: 'admin', routes: undefined };

const KEY_SHAPE = /^csk_[\w-]{43}$/;
/** Caps concurrent lookups: anyone can trigger one, and they must not starve evidence writes of the database. */
const MAX_LOOKUPS = 64;
let lookups = 0;

const UNAUTHORIZED = refuse('admin.unauthorized', "Send the admin token or a member's key as a Bearer token.", {
  headers: { 'WWW-Authenticate': 'Bearer realm="countersign-admin"' },
});

export function newKey(): string {
  return `csk_${randomBytes(32).toString('base64url')}`;
}

/** A key is 256 random bits, so a slow hash would add nothing. */
export function hashOfKey(key: string): string {
  return hash('sha256', key);
}

/**
 * Members are read from the database on each request, so a removal needs no broadcast. The admin token works without
 * the database.
 */
export async function authenticateAdmin(
  { config, services }: Gateway,
  { headers }: Request,
): Promise<AdminUser | Refusal> {
  const token = config.admin?.token;
  const given = /^Bearer +(.+)$/i.exec(headers.get('authorization') ?? '')?.[1];
  // Taking the token out of the config closes the API to members too.
  if (!token || !given) return UNAUTHORIZED;
  if (timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', token, 'buffer'))) return ADMIN_TOKEN_USER;
  if (!KEY_SHAPE.test(given)) return UNAUTHORIZED;
  if (lookups >= MAX_LOOKUPS) return lookupFailed('too many keys are being looked up');
  lookups++;
  try {
    const found = await services.durable.members.withKey(hashOfKey(given));
    const role = ROLES.find((known) => known === found?.role);
    return found && role ? { name: found.name, role, routes: found.routes } : UNAUTHORIZED;
  } catch (error) {
    return lookupFailed(messageOf(error));
  } finally {
    lookups--;
  }
}

function lookupFailed(cause: string): Refusal {
  return refuse('store.unavailable', "Members' keys cannot be checked just now. The admin token still works.", {
    cause,
  });
}
