import { createHash } from 'node:crypto';
import { join } from 'node:path';
import Database from 'libsql';
import { Chain } from '../../src/evidence/chain.js';
import { generateSigningKey } from '../../src/keys/signing-key.js';
import { EventRows } from '../../src/store/evidence/event-rows.js';
import { openSqlite } from '../../src/store/sqlite/open.js';
import { queryPostgres } from '../support/stores.js';

/** Runs SQL on a gateway's database, as its administrator could. */
export async function inDatabase({ dir }, store, sql) {
  if (store.postgres) return queryPostgres(store.postgres, sql);
  const database = new Database(join(dir, 'data/countersign.db'), { timeout: 5000 });
  try {
    return sql.startsWith('select') ? database.prepare(sql).all() : database.exec(sql);
  } finally {
    database.close();
  }
}

/** A ledger in memory. `grow` commits more events to a chain. */
export async function ledgerInMemory() {
  const { evidence: stored } = await openSqlite(':memory:');
  const key = generateSigningKey();
  const time = { now: Date.parse('2026-01-01T00:00:00Z') };
  const [clock, signer] = [() => time.now, () => key];
  const ledger = { stored, resource: 'https://api.test', clock, signer, keys: async () => [key.publicJwk.x] };
  const grow = async (count, chain = new Chain(clock, signer)) => {
    const rows = new EventRows();
    for (let n = 0; n < count; n++) chain.add({ type: 'decision', subject: `agent-${n}` }, rows);
    rows.seal ??= chain.seal();
    await stored.openChain(chain.id);
    await stored.append(rows);
    time.now++;
    return chain;
  };
  return { ledger, grow, time, key };
}

// What an auditor would write from RFC 9162, sections 2.1.1, 2.1.3.2 and 2.1.4.2. It shares nothing with the source.

const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest('hex');
export const leafOf = (text) => sha256(Buffer.of(0), Buffer.from(text));
const parent = (left, right) => sha256(Buffer.of(1), Buffer.from(left + right, 'hex'));

export function rootOf(leaves) {
  if (leaves.length === 1) return leaves[0];
  const half = 2 ** Math.ceil(Math.log2(leaves.length) - 1);
  return parent(rootOf(leaves.slice(0, half)), rootOf(leaves.slice(half)));
}

function climb(from, last, start, proof) {
  let [fn, sn, earlier, later] = [from, last, start, start];
  for (const sibling of proof) {
    if (sn === 0) return [];
    if (fn & 1 || fn === sn) {
      [earlier, later] = [parent(sibling, earlier), parent(sibling, later)];
      while (fn > 0 && !(fn & 1)) [fn, sn] = [fn >> 1, sn >> 1];
    } else later = parent(later, sibling);
    [fn, sn] = [fn >> 1, sn >> 1];
  }
  return sn === 0 ? [earlier, later] : [];
}

export function isIncluded(leaf, index, proof, { size, root }) {
  return climb(index, size - 1, leaf, proof)[1] === root;
}

export function isConsistent(first, proof, second) {
  if (first.size === second.size) return proof.length === 0 && first.root === second.root;
  const [start, ...rest] = (first.size & (first.size - 1)) === 0 ? [first.root, ...proof] : proof;
  let [fn, sn] = [first.size - 1, second.size - 1];
  while (fn & 1) [fn, sn] = [fn >> 1, sn >> 1];
  return String(climb(fn, sn, start, rest)) === String([first.root, second.root]);
}
