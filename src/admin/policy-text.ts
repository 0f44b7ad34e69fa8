import { Document, type Pair, visit } from 'yaml';
import type { Policy } from '../policy/policy.js';

/** Writing YAML is slow, and JSON is YAML too. */
const MAX_YAML_BYTES = 64 * 1024;

/** As people write them. The canonical form has them by the alphabet. */
const ORDER =
  'version id description rules default when decision reason limits path each operator value value_from'.split(' ');

/** The policy in force, whatever its file says by now. Read back, it has the same hash. */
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
