import { defineConfig } from 'vitest/config';

// The *.check.ts files need the npm registry, root, and Debian's iproute2, unzip, redis-server and postgresql.
export default defineConfig({
  test: { include: ['test/deploy/*.check.ts'], testTimeout: 120_000, hookTimeout: 900_000 },
});
