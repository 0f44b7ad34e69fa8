import { Document, type Pair, visit } from 'yaml';
import type { Policy } from '../policy/policy.js';

/** A larger policy is returned as JSON, which is valid YAML, because writing YAML is slow. */
const MAX_YAML_BYTES = 64 * 1024;

/** The order in which people write a policy's keys. The canonical form sorts them alphabetically. */
const ORDER =
  'version id description rules default when decision reason limits path each operator value value_from'.split(' ');

/** The text of the policy in force, even if its file has changed since. Parsing this text gives the same hash. */
export function policyText({ written }: Policy): string {
  const text = Buffer.from(written).toString();
  if (written.length > MAX_YAML_BYTES) return text;
  const rank = ({ key }: Pair): number => ORDER.indexOf(String(key));
  const document = new Document(JSON.parse(text), { sortMapEntries: (a, b) => rank(a) - rank(b) });
  visit(document, {
    Map(_key, map) {
      map.flow = map.has('operator');
    },
  });
  return document.toString({ lineWidth: 0 });
}
