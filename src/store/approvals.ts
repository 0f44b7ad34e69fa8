import type { Kysely } from 'kysely';
import type { ApprovalRow, Tables, UseRow } from './schema.js';

export type { ApprovalRow };

export interface ApprovalFilter {
  readonly statuses?: readonly string[] | undefined;
  readonly routes?: readonly string[] | undefined;
}

export interface StoredApprovals {
  /** Returns false if a request with the same `open_key` exists. */
  insert(row: ApprovalRow): Promise<boolean>;
  /** False if the row has changed since the revision before this one. */
  replace(row: ApprovalRow): Promise<boolean>;
  find(by: 'id' | 'open_key', value: string): Promise<ApprovalRow | undefined>;
  lastUsed(fingerprint: string): Promise<ApprovalRow | undefined>;
  /** Newest first. */
  list(filter: ApprovalFilter, limit: number, offset: number): Promise<ApprovalRow[]>;
  countOpen(owner?: string): Promise<number>;
  overdue(now: number): Promise<ApprovalRow[]>;
  putResult(id: string, result: string): Promise<void>;
  result(id: string): Promise<string | undefined>;
  /** Returns how many times a grant has been used, and the number of the use that had this idempotency key. */
  uses(nonceDigest: string, idempotencyDigest: string | null): Promise<{ count: number; repeated?: number }>;
  /** Returns false if the use's number or idempotency key is taken. */
  addUse(use: UseRow): Promise<boolean>;
  forget(before: number): Promise<void>;
}

const SWEEP_PAGE = 200;

export function storedApprovals(db: Kysely<Tables>): StoredApprovals {
  const all = db.selectFrom('approvals').selectAll();
  const numbered = (row: ApprovalRow): ApprovalRow => ({
    ...row,
    created_at: Number(row.created_at),
    expires_at: Number(row.expires_at),
  });
  const one = async (query: typeof all): Promise<ApprovalRow | undefined> =>
    (await query.limit(1).execute()).map(numbered)[0];
  return {
    async insert(row) {
      const query = db
        .insertInto('approvals')
        .values(row)
        .onConflict((conflict) => conflict.doNothing());
      return (await query.executeTakeFirst()).numInsertedOrUpdatedRows === 1n;
    },
    async replace({ id, ...row }) {
      const query = db
        .updateTable('approvals')
        .set(row)
        .where('id', '=', id)
        .where('revision', '=', row.revision - 1);
      return (await query.executeTakeFirst()).numUpdatedRows === 1n;
    },
    find: (by, value) => one(all.where(by, '=', value)),
    lastUsed: (fingerprint) =>
      one(all.where('fingerprint', '=', fingerprint).where('status', '=', 'used').orderBy('created_at', 'desc')),
    async list({ statuses, routes }, limit, offset) {
      let query = all.orderBy('created_at', 'desc').orderBy('id').limit(limit).offset(offset);
      if (statuses) query = query.where('status', 'in', statuses);
      if (routes) query = query.where('route_id', 'in', routes);
      return (await query.execute()).map(numbered);
    },
    async countOpen(owner) {
      const open = db.selectFrom('approvals').select(db.fn.countAll().as('count')).where('open_key', 'is not', null);
      const query = owner ? open.where('owner', '=', owner) : open;
      return Number((await query.executeTakeFirstOrThrow()).count);
    },
    async overdue(now) {
      const query = all.where('open_key', 'is not', null).where('expires_at', '<=', now).limit(SWEEP_PAGE);
      return (await query.execute()).map(numbered);
    },
    async putResult(id, result) {
      await db.insertInto('approval_results').values({ id, result }).execute();
    },
    async result(id) {
      return (await db.selectFrom('approval_results').select('result').where('id', '=', id).executeTakeFirst())?.result;
    },
    async uses(nonceDigest, idempotencyDigest) {
      const ofGrant = db.selectFrom('grant_uses').select('use_number').where('nonce_digest', '=', nonceDigest);
      const last = await ofGrant.orderBy('use_number', 'desc').limit(1).executeTakeFirst();
      const same = idempotencyDigest
        ? await ofGrant.where('idempotency_digest', '=', idempotencyDigest).executeTakeFirst()
        : undefined;
      return { count: last?.use_number ?? 0, repeated: same?.use_number };
    },
    async addUse(use) {
      const query = db
        .insertInto('grant_uses')
        .values(use)
        .onConflict((conflict) => conflict.doNothing());
      return (await query.executeTakeFirst()).numInsertedOrUpdatedRows === 1n;
    },
    async forget(before) {
      const old = db
        .selectFrom('approvals')
        .select('id')
        .where('expires_at', '<', before)
        .where('open_key', 'is', null);
      await db.deleteFrom('approval_results').where('id', 'in', old).execute();
      await db.deleteFrom('approvals').where('id', 'in', old).execute();
      await db.deleteFrom('grant_uses').where('keep_until', '<', before).execute();
    },
  };
}

export const APPROVAL_TABLES: readonly string[] = [
  `create table approvals (id text primary key, fingerprint text not null, open_key text unique, owner text not null,
    route_id text not null, status text not null, created_at bigint not null, expires_at bigint not null,
    revision integer not null, document text not null)`,
  'create index approvals_fingerprint on approvals (fingerprint)',
  'create index approvals_owner on approvals (owner) where open_key is not null',
  'create index approvals_status on approvals (status, created_at)',
  'create index approvals_expiry on approvals (expires_at)',
  'create table approval_results (id text primary key, result text not null)',
  `create table grant_uses (nonce_digest text not null, use_number integer not null, idempotency_digest text,
    keep_until bigint not null, primary key (nonce_digest, use_number), unique (nonce_digest, idempotency_digest))`,
  'create index grant_uses_keep on grant_uses (keep_until)',
];
