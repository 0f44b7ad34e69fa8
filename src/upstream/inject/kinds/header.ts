import type { InjectConfig } from '../../../config/inject-schema.js';
import { configuredSecrets, fixedHeader, type InjectorPlugin } from '../injector.js';

export const header: InjectorPlugin<Extract<InjectConfig, { header: string }>> = {
  headers: (config) => [config.header],
  create({ header: name, value, secret }, route, deps) {
    const afterScheme = value.replace(/^[\w-]+[ \t]+/, '');
    return fixedHeader(name, value, secret ? configuredSecrets(afterScheme, route, deps, value) : []);
  },
};
