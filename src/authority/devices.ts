import { randomInt } from 'node:crypto';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { type StoredRecord, Table } from './table.js';

/** An agent's own request to be enrolled. Its id is the code that the operator compares. */
export interface DeviceRequest extends StoredRecord {
  readonly status: 'pending' | 'approved' | 'denied';
  readonly key: string;
  readonly name: string;
  readonly scopes: string[];
}

export function deviceRequests(gateway: Gateway): Table<DeviceRequest> {
  return new Table(gateway, 'device', ({ key }) => ({ alias: key }));
}

/** RFC 8628's alphabet, in which no word can be spelt. */
export function newUserCode(): string {
  const half = (): string => Array.from({ length: 4 }, () => 'BCDFGHJKLMNPQRSTVWXZ'[randomInt(20)]).join('');
  return `${half()}-${half()}`;
}
