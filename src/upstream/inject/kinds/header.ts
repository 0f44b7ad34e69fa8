import type { z } from 'zod';
import { injectEntry, injectedHeader, secretFlag } from '../../../config/inject-schema.js';
import { advice } from '../../../config/schema-errors.js';
import { text } from '../../../config/values.js';
import { configuredSecrets, fixedHeader, type InjectorPlugin } from '../injector.js';

/** Masking the value of one of these headers would spoil every response that happens to hold the same text. */
const ORDINARY_HEADER = /^(accept(-.*)?|content-type|user-agent|.*-version)$/i;

const schema = injectEntry({
  header: injectedHeader,
  value: text.regex(
    /^[\x21-\x7e](?:[\t\x20-\x7e]*[\x21-\x7e])?$/,
    advice('a header cannot carry this value', 'Remove line breaks, outer spaces and non-ASCII characters'),
  ),
  secret: secretFlag.optional(),
}).transform((entry) => ({ ...entry, secret: entry.secret ?? !ORDINARY_HEADER.test(entry.header) }));

export const header: InjectorPlugin<z.output<typeof schema>> = {
  name: 'header',
  schema,
  isSecret: ({ secret }) => secret,
  describe: (entry) => `header ${entry.header}`,
  headers: (config) => [config.header],
  create({ header: name, value, secret }, route, deps) {
    const afterScheme = value.replace(/^[\w-]+[ \t]+/, '');
    return fixedHeader(name, value, secret ? configuredSecrets(afterScheme, route, deps, value) : []);
  },
};
