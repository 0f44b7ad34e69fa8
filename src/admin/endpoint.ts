import { z } from 'zod';
import { advice } from '../config/schema-errors.js';
import type { Event } from '../evidence/chain.js';
import type { Answer } from '../gateway/responses/answers.js';
import type { Gateway, Route } from '../gateway/runtime/gateway.js';
import type { Refusal } from '../model/refusal.js';

/** Each may do all that those before it may. */
export const ROLES = ['readonly', 'standard', 'admin'] as const;

export type Role = (typeof ROLES)[number];

/** Whoever is using the admin API. */
export interface AdminUser {
  readonly name: string;
  readonly role: Role;
  /** The ids of the only routes that are their business. All when undefined. */
  readonly routes: readonly string[] | undefined;
}

export interface Call<Body, Query> {
  readonly gateway: Gateway;
  readonly member: AdminUser;
  /** The path's `{name}` segments. */
  readonly params: ReadonlyMap<string, string>;
  readonly query: Query;
  readonly body: Body;
  /** Puts an event into evidence, under the member's name. */
  note(event: Event): void;
}

export type AdminAnswer = Answer<string | AsyncIterable<string>>;

/** What an endpoint answers with, for the OpenAPI document. */
export interface Returns {
  /** 200 when absent. */
  readonly status?: number;
  readonly description: string;
  /** Of a JSON answer. Any other has `mediaTypes`. */
  readonly schema?: z.ZodType;
  readonly mediaTypes?: readonly string[];
  /** When it answers 404 other than for a `{name}` in its path, and when 409. */
  readonly notFound?: string;
  readonly conflict?: string;
}

/** One operation of the admin API. Its input is validated, and its role checked, before `handle` runs. */
export interface Endpoint<Body = unknown, Query = unknown> {
  readonly method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly summary: string;
  readonly role: Role;
  /** Closed to a member who is confined to some routes, unless the handler sees to that itself. */
  readonly mindsRoutes?: boolean;
  /** Its handler records what it changes. Otherwise all but a GET is recorded as it was asked. */
  readonly recordsItself?: boolean;
  /** A POST that is treated as a GET: it is not recorded, and needs no evidence. */
  readonly changesNothing?: boolean;
  /** Carried out even while evidence cannot be written, since refusing would be the greater harm. */
  readonly isUrgent?: boolean;
  readonly body?: z.ZodType<Body>;
  readonly query?: z.ZodType<Query>;
  readonly returns: Returns;
  handle(call: Call<Body, Query>): Promise<AdminAnswer | Refusal> | AdminAnswer | Refusal;
}

/** Only so that the types of `body` and `query` are inferred. */
export function endpoint<Body, Query>(definition: Endpoint<Body, Query>): Endpoint {
  return definition;
}

export const name = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]{1,512}$/u, advice('this is not a name', 'Use 1 to 512 characters'));

export const pageSize = z.coerce.number().int().min(1).max(1000).default(100);

export const offset = z.coerce.number().int().min(0).default(0);

/** The routes that are this member's business. */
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

/** For a query parameter that names one or more of these, with commas between. */
export function anyOf<const Name extends string>(names: readonly Name[]): z.ZodType<Name[], string> {
  const split = z.string().transform((text) => text.split(','));
  return split.pipe(z.array(z.enum(names))).describe(`Any of ${names.join(', ')}, with commas between`);
}
