const SLOT = 'countersign-key';

export const ROLES = ['readonly', 'standard', 'admin'] as const;

export type Role = (typeof ROLES)[number];

export interface Me {
  readonly name: string;
  readonly role: Role;
  readonly routes: readonly string[] | null;
  /** Whether the gateway has the built-in authority. */
  readonly authority: boolean;
}

/** Only for hiding controls: the API decides. */
export function may({ role }: Me, least: Role): boolean {
  return ROLES.indexOf(role) >= ROLES.indexOf(least);
}

/** Kept for this tab alone, and never in a cookie, so no other site can make the browser send it. */
export function currentKey(): string | null {
  return sessionStorage.getItem(SLOT);
}

export function keepKey(key: string): void {
  sessionStorage.setItem(SLOT, key);
}

export function signOut(why = ''): void {
  sessionStorage.removeItem(SLOT);
  dispatchEvent(new CustomEvent('signedout', { detail: why }));
}

/** Takes the key from a link such as the demo's, and out of the address bar. */
export function takeKeyFromLink(): boolean {
  if (!location.hash.startsWith('#key=')) return false;
  const key = location.hash.slice('#key='.length);
  history.replaceState(null, '', location.pathname);
  keepKey(key);
  return true;
}
