import { currentKey, signOut } from './session.js';

const TIMEOUT_MS = 30_000;

export type Query = Readonly<Record<string, string | number | undefined>>;

export interface Page<T> {
  readonly items: readonly T[];
  readonly total?: number;
  readonly next?: string;
}

export interface Route {
  readonly id: string;
  readonly tool?: string;
  readonly risk_tier?: string;
  readonly accept: readonly string[];
  readonly policies: readonly { readonly id: string; readonly hash: string }[];
}

interface Asking {
  readonly query?: Query;
  readonly body?: object;
  /** For what reads all the evidence, and so has no time limit. */
  readonly signal?: AbortSignal;
  readonly key?: string;
}

/** Throws an Error whose message is for the user. `path` follows `/v1/`. */
export async function ask(method: string, path: string, asking: Asking = {}): Promise<Response> {
  const { query = {}, body, signal = AbortSignal.timeout(TIMEOUT_MS), key = currentKey() } = asking;
  const url = new URL(`v1/${path}`, location.href);
  for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, String(value));
  const response = await fetch(url, {
    method,
    signal,
    redirect: 'error',
    headers: { Authorization: `Bearer ${key}`, ...(body && { 'Content-Type': 'application/json' }) },
    body: body && JSON.stringify(body),
  }).catch(() => {
    throw new Error('The gateway does not answer.');
  });
  if (response.ok) return response;
  if (response.status === 401) {
    if (key === currentKey()) signOut('That key is no longer accepted.');
    throw new Error('That key is not accepted.');
  }
  const problem: { detail?: string } = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The gateway answered ${response.status}.`);
}

export async function get<T>(path: string, query: Query = {}): Promise<T> {
  return (await ask('GET', path, { query })).json();
}

export async function send<T>(method: 'POST' | 'PATCH' | 'DELETE', path: string, body?: object): Promise<T> {
  return (await ask(method, path, { body })).json();
}

export async function getRoutes(): Promise<readonly Route[]> {
  return (await get<Page<Route>>('routes', { limit: 1000 })).items;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
