import { h } from '../../ui/dom.js';
import { badge } from '../../ui/parts.js';
import { relativeTime } from '../../ui/time.js';

export interface Passport {
  readonly jti: string;
  readonly parent_jti?: string;
  readonly agent_id: string;
  readonly scopes: readonly string[];
  readonly constraints: readonly { readonly path: string; readonly operator: string; readonly value?: unknown }[];
  readonly status: 'active' | 'revoked' | 'expired';
  readonly expires_at: string;
}

const TONES = { active: 'good', revoked: 'bad', expired: 'plain' } as const;

/** Who delegated to whom, as nested lists. */
export function delegationTree(passports: readonly Passport[], parent?: string): HTMLElement | false {
  const children = passports.filter(({ parent_jti }) => parent_jti === parent);
  const branch = ({ jti, agent_id, scopes, constraints, status, expires_at }: Passport): HTMLElement => {
    const limits = constraints.map(({ path, operator, value }) => `${path} ${operator} ${JSON.stringify(value) ?? ''}`);
    const terms = h(
      'small',
      {},
      [...scopes, ...limits].join(', ') || 'No scopes',
      ' · expires ',
      relativeTime(expires_at),
    );
    const link = h(
      'div',
      { class: 'link' },
      h('span', { class: 'pair' }, h('strong', {}, agent_id), terms),
      badge(TONES[status], status),
    );
    return h('li', {}, link, delegationTree(passports, jti));
  };
  return children.length > 0 && h('ul', { class: 'tree' }, ...children.map(branch));
}
