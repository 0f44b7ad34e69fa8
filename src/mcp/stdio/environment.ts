import type { StdioConfig } from '../../config/mcp-schema.js';
import { type Secret, secretsOf } from '../../upstream/redact/secret.js';

/** The variables that programs need to run at all, on POSIX and on Windows. None of them is a credential. */
const INHERITED = [
  'PATH',
  'HOME',
  'USER',
  'LOGNAME',
  'LANG',
  'LC_ALL',
  'LC_CTYPE',
  'TZ',
  'TMPDIR',
  'PATHEXT',
  'SYSTEMROOT',
  'SYSTEMDRIVE',
  'USERPROFILE',
  'APPDATA',
  'LOCALAPPDATA',
  'TEMP',
  'TMP',
];

const CREDENTIAL_NAME = /(?:token|secret|passw(?:or)?d|passphrase|credential|key)s?(?:_|$)|(?:^|_)(?:auth|pass|pat)$/i;
const LOCATION_NAME = /_(?:file|path|dir|url|uri)$/i;
const PASSWORD_IN_URL = /:\/\/[^/:@\s]*:([^/@\s]+)@/g;

export function environmentOf({ env }: StdioConfig): Record<string, string> {
  const inherited = INHERITED.flatMap((name) => (process.env[name] === undefined ? [] : [[name, process.env[name]]]));
  return { ...Object.fromEntries(inherited), ...env };
}

/**
 * The secrets that the program receives, to be masked in its output. `substitutions` is every value that `${…}` put
 * into the config.
 */
export function secretsGivenTo({ env, command }: StdioConfig, substitutions: readonly string[]): Secret[] {
  const given = [...Object.values(env), ...command];
  const substituted = substitutions.filter((text) => given.some((value) => value.includes(text)));
  const credentials = Object.entries(env)
    .filter(([name]) => CREDENTIAL_NAME.test(name) && !LOCATION_NAME.test(name))
    .map(([, value]) => value);
  const urlPasswords = given.flatMap((value) =>
    Array.from(value.matchAll(PASSWORD_IN_URL), ([, password = '']) => password),
  );
  return secretsOf([...substituted, ...credentials, ...urlPasswords]);
}
