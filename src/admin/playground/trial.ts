import { fork } from 'node:child_process';
import { z } from 'zod';
import { type Refusal, refuse } from '../../model/refusal.js';
import type { Scenario } from '../../policy/case-schema.js';
import { DECISIONS } from '../../policy/schema.js';

/** The path goes through the package root to `dist/`, since a child process can run only built files. */
const PROGRAM = new URL('../../../dist/admin/playground/program.js', import.meta.url);
const TIMEOUT_MS = 10_000;
const MAX_HEAP_MB = 128;
const MAX_RUNNING = 2;
let running = 0;

const TOO_COSTLY = refuse('admin.invalid', 'This policy takes too much time or memory to try.');
const BUSY = refuse('limit.rate', 'Other policies are being tried. Try again.', { headers: { 'Retry-After': '1' } });

export interface Trial {
  readonly policy: string;
  readonly case: Scenario;
}

export const trialResult = z.union([
  z.object({
    valid: z.literal(true),
    policy_id: z.string(),
    policy_hash: z.string(),
    decision: z.enum(DECISIONS),
    reason_code: z.string(),
    rule: z.string().optional(),
    detail: z.string(),
    trace: z.array(z.string()).describe('Each rule, with what each of its conditions found'),
  }),
  z.object({
    valid: z.literal(false),
    faults: z.array(z.object({ line: z.int(), key: z.string(), problem: z.string(), remedy: z.string() })),
  }),
]);

export type TrialResult = z.output<typeof trialResult>;

/**
 * Runs the trial in a child process that can be killed: a short pattern can take seconds to compile, and any member may
 * send one. A thread would not do, since V8 may end the whole process when a thread runs out of memory.
 */
export async function runTrial(trial: Trial): Promise<TrialResult | Refusal> {
  if (running >= MAX_RUNNING) return BUSY;
  const execArgv = [`--max-old-space-size=${MAX_HEAP_MB}`];
  const child = fork(PROGRAM, {
    env: {},
    execArgv,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    serialization: 'advanced',
  });
  let timer: NodeJS.Timeout | undefined;
  running++;
  try {
    return await new Promise((resolve, reject) => {
      timer = setTimeout(resolve, TIMEOUT_MS, TOO_COSTLY);
      child.on('message', (result: TrialResult | null) => resolve(result ?? TOO_COSTLY)).on('error', reject);
      // An uncaught error exits with 1, and a full heap aborts.
      child.on('close', (code) => (code === 1 ? reject(new Error('the trial failed')) : resolve(TOO_COSTLY)));
      child.send(trial);
    });
  } finally {
    clearTimeout(timer);
    child.kill('SIGKILL');
    running--;
  }
}
