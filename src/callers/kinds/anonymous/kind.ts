import type { AnonymousKind } from '../../plugin.js';

export const anonymous: AnonymousKind = { name: 'anonymous', credential: 'none', issuers: 'none' };
