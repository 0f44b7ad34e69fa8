// Preloaded into the gateway. On SIGUSR2 its wall clock takes the offset in the file `clock`; timers go on as before.
import { readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const realNow = Date.now;
let offset = 0;
Date.now = () => realNow() + offset;
globalThis.Date = new Proxy(Date, {
  construct: (real, given, target) => Reflect.construct(real, given.length > 0 ? given : [Date.now()], target),
});

if (isMainThread) {
  process.on('SIGUSR2', () => {
    offset = Number(readFileSync('clock', 'utf8'));
    console.error(`clock offset ${offset}.`);
  });
}
