import { defineConfig } from 'vitest/config';

// The drills need Linux, prlimit, redis-server, postgresql, and a limit of over 11,000 open files.
export default defineConfig({
  test: { include: ['test/drills/*.drill.ts'], fileParallelism: false, testTimeout: 75_000, hookTimeout: 30_000 },
});
