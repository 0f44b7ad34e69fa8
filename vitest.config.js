import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

// Checked here, in the runner itself, since npm and PATH each have a say in which Node that is.
const { EXPECTED_NODE } = process.env;
if (EXPECTED_NODE && !`${process.versions.node}.`.startsWith(`${EXPECTED_NODE}.`)) {
  throw new Error(`The tests were meant for Node ${EXPECTED_NODE}, but this is ${process.versions.node}.`);
}

const DIST = join(import.meta.dirname, 'dist/');
const UNIT_TESTS = 'test/**/*.unit.test.ts';

const project = (name, settings) => ({ extends: true, test: { name, ...settings } });

export default defineConfig({
  test: {
    // A test that runs ten commands takes ten seconds of a core, which it has to share.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Loading src/ anew for each file would cost more than most files' tests.
    isolate: false,
    // Files that have not changed are not transformed again on the next run.
    experimental: { fsModuleCache: true },
    unstubEnvs: true,
    // More workers than cores keep the cores busy while tests wait on timers.
    maxWorkers: Math.min(availableParallelism() + 2, 8),
    // For test/support/spare-thread.js.
    execArgv: ['--expose-gc'],
    setupFiles: ['test/support/setup.ts'],
    projects: [
      project('unit', { include: [UNIT_TESTS], setupFiles: ['test/support/unit-setup.ts'] }),
      project('integration', {
        include: ['test/**/*.test.ts'],
        // Those in test/package need the npm registry, and have their own config.
        exclude: [UNIT_TESTS, 'test/package/**'],
        globalSetup: ['test/support/global-setup.ts'],
        // These tests run what was built, as users do. Node also loads it faster than vitest loads the source.
        alias: [{ find: /^(\.\.\/)+src\//, replacement: DIST }],
        server: { deps: { external: [/\/dist\//] } },
      }),
    ],
  },
});
