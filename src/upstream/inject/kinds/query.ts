import { unescape as percentDecode } from 'node:querystring';
import type { z } from 'zod';
import { injectEntry, secretFlag } from '../../../config/inject-schema.js';
import { text } from '../../../config/values.js';
import { configuredSecrets, type Injector, type InjectorPlugin } from '../injector.js';

const schema = injectEntry({ query: text, value: text, secret: secretFlag.default(true) });

export const query: InjectorPlugin<z.output<typeof schema>> = {
  name: 'query',
  schema,
  needsProxy: true,
  isSecret: ({ secret }) => secret,
  queryParameter: (entry) => entry.query,
  headers: () => [],
  create({ query: name, value, secret }, route, deps) {
    const ours = `${encodeURIComponent(name)}=${encodeURIComponent(value)}`;
    const secrets = secret ? configuredSecrets(value, route, deps) : [];
    const folded = foldParameterName(name);
    const isOther = (pair: string): boolean => {
      const theirs = foldParameterName(percentDecode(pair.split('=', 1).join()));
      return theirs !== folded && !theirs.startsWith(`${folded}[`);
    };
    const inject: Injector['inject'] = (outbound) => {
      outbound.query = outbound.query ? [...outbound.query.split('&').filter(isOther), ours].join('&') : ours;
      outbound.secrets.push(...secrets);
      return undefined;
    };
    return { inject };
  },
};

/** ASP.NET ignores letter case. PHP skips leading spaces, and reads a space or a dot as `_`. */
function foldParameterName(name: string): string {
  return name
    .toLowerCase()
    .replace(/^[ +]+/, '')
    .replace(/[ +.]/g, '_');
}
