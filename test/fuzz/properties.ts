import fc from 'fast-check';
import { test } from 'vitest';
import { SEED } from './rig.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 400);
export const fuzz = (name, body) => test(name, body, Math.max(30_000, numRuns * 20));
export const holds = (inputs, check) =>
  fc.assert(
    fc.asyncProperty(inputs, async (input) => void (await check(input))),
    { seed: SEED, numRuns },
  );

export const odd = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(undefined, { toString: 1 }, [], 1e300, -1, ''),
);
/** The object with up to two members of the wrong kind. */
export const bent = (usual, ...more) =>
  fc
    .dictionary(fc.constantFrom(...Object.keys(usual), ...more), odd, { maxKeys: 2 })
    .map((changes) => ({ ...usual, ...changes }));
