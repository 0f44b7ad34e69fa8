// The conformance suite imports `globSync`, which Node 20 lacks, for a command that these tests do not run.
import fs from 'node:fs';
import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

const WITH_GLOB = 'data:text/javascript,export * from "node:fs"; export const globSync = undefined;';

export function resolve(specifier, context, next) {
  const isSuite = specifier === 'fs' && context.parentURL?.includes('/conformance/dist/');
  return isSuite ? { url: WITH_GLOB, shortCircuit: true } : next(specifier, context);
}

if (isMainThread && !fs.globSync) register(import.meta.url);
