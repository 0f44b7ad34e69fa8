import { EventEmitter } from 'node:events';
import { expect, test, vi } from 'vitest';
import { shareStore } from '../../src/store/ipc/primary.js';
import { IpcStore } from '../../src/store/ipc/store.js';
import { MemoryStore } from '../../src/store/memory/store.js';
import { closedWithTest, startPrimary, use } from './support.js';

test('the calls of one turn travel together, among messages that are not ours', async () => {
  const primary = await startPrimary();
  const store = closedWithTest(new IpcStore(primary));
  for (const foreign of ['text', null, { id: 1, result: 'used' }]) {
    primary.send(foreign);
    primary.emit('message', foreign);
  }
  const send = vi.spyOn(primary, 'send');
  expect(await Promise.all(['a', 'b'].map((key) => store.claimOnce(use(key))))).toEqual(['claimed', 'claimed']);
  expect(send).toHaveBeenCalledTimes(1);
});

test('a primary that hangs or dies is not waited for', async () => {
  const primary = await startPrimary();
  const store = closedWithTest(new IpcStore(primary));
  primary.kill('SIGSTOP');
  await expect(store.claimOnce(use('a'))).rejects.toThrow(/did not answer/);
  primary.kill('SIGCONT');
  expect(await store.claimOnce(use('b'))).toBe('claimed');
  primary.kill('SIGKILL');
  await expect(store.claimOnce(use('c'))).rejects.toThrow(/closed/);
  await expect(store.get('c')).rejects.toThrow(/closed/);
});

async function subscribedWorker(store, send) {
  const worker = Object.assign(new EventEmitter(), { send: vi.fn(send), process: { kill: vi.fn() } });
  shareStore(store, worker);
  worker.emit('message', { 'countersign:store': [{ id: 1, operation: ['subscribe', 't', 1] }] });
  await expect.poll(() => worker.send).toHaveBeenCalledTimes(1);
  return worker;
}

test('a worker that has died is forgotten', async () => {
  const store = new MemoryStore(10, Date.now);
  const worker = await subscribedWorker(store, (_, done) => done(new Error('EPIPE')));
  await store.broadcast('t', 'x');
  await new Promise(setImmediate);
  expect([worker.send.mock.calls.length, worker.listenerCount('message')]).toEqual([1, 0]);
});

test('a worker that stops reading is ended, and not left to miss broadcasts', async () => {
  const store = new MemoryStore(10, Date.now);
  const worker = await subscribedWorker(store, () => {});
  for (let sent = 0; sent < 100_010; sent++) await store.broadcast('t', 'x');
  expect(worker.process.kill).toHaveBeenCalledTimes(1);
});
