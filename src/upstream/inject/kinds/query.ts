import { unescape as percentDecode } from 'node:querystring';
import type { InjectConfig } from '../../../config/inject-schema.js';
import { configuredSecrets, type InjectorPlugin } from '../injector.js';

export const query: InjectorPlugin<Extract<InjectConfig, { query: string }>> = {
  headers: () => [],
  create({ query: name, value, secret }, route, deps) {
    const ours = `${encodeURIComponent(name)}=${encodeURIComponent(value)}`;
    const secrets = secret ? configuredSecrets(value, route, deps) : [];
    const folded = foldParameterName(name);
    const isOther = (pair: string): boolean => {
      const theirs = foldParameterName(percentDecode(pair.split('=', 1).join()));
      return theirs !== folded && !theirs.startsWith(`${folded}[`);
    };
    return (outbound) => {
      outbound.query = outbound.query ? [...outbound.query.split('&').filter(isOther), ours].join('&') : ours;
      outbound.secrets.push(...secrets);
      return undefined;
    };
  },
};

/** ASP.NET ignores letter case. PHP skips leading spaces, and reads a space or a dot as `_`. */
function foldParameterName(name: string): string {
  return name
    .toLowerCase()
    .replace(/^[ +]+/, '')
    .replace(/[ +.]/g, '_');
}
