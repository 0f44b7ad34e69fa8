import { createHash } from 'node:crypto';
import type { EventFilter } from '../store/evidence/queries.js';
import { isoTime } from '../util/time.js';
import { canonicalText } from './canonical.js';
import type { Format } from './formats.js';
import { allRecords, type Ledger, LedgerVerifier, matchingEvents } from './ledger.js';
import { signStatement } from './statements.js';

/** Streams a signed export: whole chains, or only the events that match `filter`. */
export async function* exportEvidence(ledger: Ledger, format: Format, filter?: EventFilter): AsyncIterable<string> {
  const { resource, clock, signer, stored } = ledger;
  const keys = await ledger.keys();
  const verifier = filter ? undefined : new LedgerVerifier(keys, ledger.anchors?.());
  const digest = createHash('sha256');
  const hashed = (text: string): string => {
    digest.update(text);
    return text;
  };

  yield hashed(format.start(JSON.stringify({ format: 'countersign-evidence', version: 1, keys, filter })));
  let count = 0;
  for await (const records of filter ? matchingEvents(stored, filter) : allRecords(ledger)) {
    verifier?.take(records);
    yield hashed(records.map((record) => format.line(record, count++ === 0)).join(''));
  }
  const statement = {
    type: 'export',
    version: 1,
    resource,
    at: isoTime(clock()),
    filter,
    finding: verifier?.finish(),
    sha256: digest.digest('hex'),
  };
  yield format.end(canonicalText(signStatement(statement, signer())));
}
