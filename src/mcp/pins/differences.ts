import { isJsonObject } from '../../util/json.js';
import { canonicalText } from './definition.js';

/** A member that differs between two definitions. Undefined stands for its absence. */
export interface Difference {
  /** Such as `inputSchema.properties.amount.maximum`; empty for the whole. */
  readonly path: string;
  readonly pinned: unknown;
  readonly current: unknown;
}

/** The innermost members that differ. A list is compared whole. */
export function findDifferences(pinned: unknown, current: unknown, path = ''): Difference[] {
  if (!isJsonObject(pinned) || !isJsonObject(current)) {
    return canonicalText(pinned) === canonicalText(current) ? [] : [{ path, pinned, current }];
  }
  const [before, after] = [new Map(Object.entries(pinned)), new Map(Object.entries(current))];
  return [...new Set([...before.keys(), ...after.keys()])].sort().flatMap((key) => {
    const step = /^[\w$-]+$/.test(key) ? `${path && '.'}${key}` : `[${JSON.stringify(key)}]`;
    return findDifferences(before.get(key), after.get(key), path + step);
  });
}
