import type { InjectConfig } from '../../../config/inject-schema.js';
import { configuredSecrets, fixedHeader, type InjectKind } from '../injector.js';

export const header: InjectKind<Extract<InjectConfig, { header: string }>> = {
  headers: (config) => [config.header],
  create({ header: name, value, secret }, route, deps) {
    const afterScheme = value.replace(/^[\w-]+[ \t]+/, '');
    return fixedHeader(name, value, secret ? configuredSecrets(afterScheme, route, deps, value) : []);
  },
};
