import { z } from 'zod';
import { advice } from '../config/schema-errors.js';
import type { EvidenceEvent } from '../evidence/chain.js';
import type { Answer } from '../gateway/responses/answers.js';
import type { Gateway, Route } from '../gateway/runtime/gateway.js';
import type { Refusal } from '../model/refusal.js';

/** Each role includes the rights of the roles before it. */
export const ROLES = ['readonly', 'standard', 'admin'] as const;

export type Role = (typeof ROLES)[number];

/** The authenticated user of the admin API. */
export interface AdminUser {
  readonly name: string;
  readonly role: Role;
  /** The ids of the only routes that this user may access. Undefined means all routes. */
  readonly routes: readonly string[] | undefined;
}

export interface AdminCall<Body, Query> {
  readonly gateway: Gateway;
  readonly member: AdminUser;
  /** The path's `{name}` segments. */
  readonly params: ReadonlyMap<string, string>;
  readonly query: Query;
  readonly body: Body;
  /** Records an evidence event under the member's name. */
  note(event: EvidenceEvent): void;
}

export type AdminAnswer = Answer<string | AsyncIterable<string>>;

/** An endpoint's responses, for the OpenAPI document. */
export interface Responses {
  /** 200 when absent. */
  readonly status?: number;
  readonly description: string;
  /** The schema of a JSON response. Other responses set `mediaTypes` instead. */
  readonly schema?: z.ZodType;
  readonly mediaTypes?: readonly string[];
  /** `notFound` describes a 404 that is not about a `{name}` in the path, and `conflict` describes a 409. */
  readonly notFound?: string;
  readonly conflict?: string;
}

/** One operation of the admin API. Its input is validated, and its role checked, before `handle` runs. */
export interface Endpoint<Body = unknown, Query = unknown> {
  readonly method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly summary: string;
  readonly role: Role;
  /**
   * The handler enforces the member's route limits itself. Other endpoints are closed to members who have such limits.
   */
  readonly checksRouteAccess?: boolean;
  /** The handler records its own evidence event. Otherwise every request but a GET is recorded with its input. */
  readonly recordsOwnEvent?: boolean;
  /** A POST that is treated as a GET: it is not recorded, and needs no evidence. */
  readonly isReadOnly?: boolean;
  /** The endpoint runs even while evidence cannot be written, since refusing would do more harm. */
  readonly runsWithoutEvidence?: boolean;
  readonly body?: z.ZodType<Body>;
  readonly query?: z.ZodType<Query>;
  readonly returns: Responses;
  handle(call: AdminCall<Body, Query>): Promise<AdminAnswer | Refusal> | AdminAnswer | Refusal;
}

/** Exists only so that the types of `body` and `query` are inferred. */
export function endpoint<Body, Query>(definition: Endpoint<Body, Query>): Endpoint {
  return definition;
}

export const nameSchema = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]{1,512}$/u, advice('this is not a name', 'Use 1 to 512 characters'));

export const pageSize = z.coerce.number().int().min(1).max(1000).default(100);

export const offset = z.coerce.number().int().min(0).default(0);

/** The routes that this member may access. */
export function routesOf({ routes }: Gateway, member: AdminUser): Route[] {
  return routes.filter(({ config }) => mayAccessRoute(member, config.id));
}

export function mayAccessRoute({ routes }: AdminUser, routeId: string): boolean {
  return routes === undefined || routes.includes(routeId);
}

/** The route ids to search: the requested route if the member may see it, or else all of the member's routes. */
export function routeFilterFor(member: AdminUser, requested: string | undefined): readonly string[] | undefined {
  if (requested === undefined) return member.routes;
  return mayAccessRoute(member, requested) ? [requested] : [];
}

export function json(status: number, document: object): Answer {
  return {
    status,
    headers: { 'Content-Type': 'application/json', 'Cache-Control': 'no-store' },
    body: JSON.stringify(document),
  };
}

/** The schema of a query parameter that is a comma-separated list of these names. */
export function commaSeparated<const Name extends string>(names: readonly Name[]): z.ZodType<Name[], string> {
  const split = z.string().transform((text) => text.split(','));
  return split.pipe(z.array(z.enum(names))).describe(`Any of ${names.join(', ')}, with commas between`);
}
