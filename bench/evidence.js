// Fills a database with decisions, exports it through a running gateway, and times the offline check of that file.
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { chooseCores, describeMachine } from './machine.js';
import { freePort, startServer } from './processes.js';
import { fillEvidence } from './stored-events.js';

const MAIN = join(import.meta.dirname, '../dist/cli/main.js');
const EVENTS = Number(process.argv[2] ?? 1_000_000);
const [MAX_SECONDS, MAX_MB] = [30, 200];
const REPORT_PEAK = `data:text/javascript,import{readFileSync as r}from'node:fs';process.on('exit',()=>console.error(r('/proc/self/status','utf8')))`;

const dir = mkdtempSync(join(tmpdir(), 'countersign-bench-'));
process.on('exit', () => rmSync(dir, { recursive: true, force: true }));

async function timed(...args) {
  const start = performance.now();
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--import', REPORT_PEAK, MAIN, ...args], {
    cwd: dir,
  });
  return {
    stdout,
    seconds: (performance.now() - start) / 1000,
    megabytes: (Number(/VmHWM:\s*(\d+)/.exec(stderr)[1]) * 1024) / 1e6,
  };
}

await fillEvidence(join(dir, 'data'), EVENTS);
const port = await freePort();
const config = join(dir, 'countersign.yaml');
const admin = { listen: `127.0.0.1:${port}`, token: randomUUID() };
writeFileSync(
  config,
  JSON.stringify({
    resource: 'https://api.example',
    listen: '127.0.0.1:0',
    admin,
    routes: [{ path: '/', accept: ['key'] }],
  }),
);
const gateway = await startServer({
  core: chooseCores().contender,
  command: [process.execPath, MAIN, 'serve', '--config', config],
  port,
  dir,
});
const exporting = await timed('evidence', 'export', '--out', 'export.jsonl');
await gateway.stop();
const { stdout, seconds, megabytes } = await timed('evidence', 'verify', 'export.jsonl');

const size = (file) => `${Math.round(statSync(join(dir, file)).size / 1e6)} MB`;
console.log(
  `${stdout.split('\n')[0]} The database has ${size('data/countersign.db')}, and the export ${size('export.jsonl')}.`,
);
console.log(
  `Exported in ${exporting.seconds.toFixed(1)} s. Verified in ${seconds.toFixed(1)} s and ${Math.round(megabytes)} MB.`,
);
console.log(describeMachine());
if (!(Number(/\d+/.exec(stdout)) >= EVENTS && seconds < MAX_SECONDS && megabytes < MAX_MB)) {
  console.error(`All the events have to verify within ${MAX_SECONDS} s and ${MAX_MB} MB.`);
  process.exitCode = 1;
}
