import { defineConfig } from 'vitest/config';

// Checked here, in the runner itself, since npm and PATH each have a say in which Node that is.
const { EXPECTED_NODE } = process.env;
if (EXPECTED_NODE && !`${process.versions.node}.`.startsWith(`${EXPECTED_NODE}.`)) {
  throw new Error(`The tests were meant for Node ${EXPECTED_NODE}, but this is ${process.versions.node}.`);
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These need the npm registry, and have their own config.
    exclude: ['test/package/**'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
  },
});
