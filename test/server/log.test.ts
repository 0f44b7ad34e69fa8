import { expect, test, vi } from 'vitest';
import { processLog } from '../../src/server/log.js';
import { startRefunds } from '../approvals/support.js';
import { spyOnFs } from '../support/files.js';

/** Takes writes until it has no `room`, and then fails with the next of `codes`, or else as a full disk does. */
function fakeDisk(room, codes = []) {
  const disk = {
    room,
    text: '',
    lines: () =>
      disk.text
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line)),
  };
  spyOnFs('writeSync').mockImplementation((_descriptor, bytes, from) => {
    const code = codes.shift() ?? (disk.room === 0 && 'ENOSPC');
    if (code) throw Object.assign(new Error(code), { code });
    const taken = bytes.subarray(from, from + Math.min(disk.room, 7));
    disk.room -= taken.length;
    disk.text += taken;
    return taken.length;
  });
  return disk;
}

test('decisions fail while the disk is full, and are then written again in whole lines', async () => {
  const disk = fakeDisk(10);
  const log = processLog();
  await expect(log.decision({ n: 1 })).rejects.toThrow('ENOSPC');
  await expect(log.decision({ n: 2 })).rejects.toThrow('ENOSPC');
  disk.room = 3;
  await expect(log.decision({ n: 3 })).rejects.toThrow('ENOSPC');
  disk.room = 1000;
  await log.decision({ n: 4 });
  expect(disk.lines().map(({ n }) => n)).toEqual([1, 4]);
});

test('a notice that cannot be written is dropped, and one that meets a full pipe waits', () => {
  const disk = fakeDisk(1000, ['ENOSPC', 'EAGAIN', 'EAGAIN']);
  const log = processLog();
  log.warn('lost');
  log.info('kept');
  expect(disk.lines().map(({ msg }) => msg)).toEqual(['kept']);
});

test('a request that cannot be logged is on record as failed, and keeps its approval', async () => {
  const gateway = await startRefunds();
  await gateway.decide(await gateway.hold(20_000), 'approve');
  vi.spyOn(gateway.decisions, 'push').mockImplementationOnce(() => {
    throw new Error('ENOSPC');
  });
  await gateway.refuses(gateway.refund(20_000), 503, 'gateway.error');
  await gateway.allows(gateway.refund(20_000));
  expect(await gateway.events('type=failure')).toHaveLength(1);
});
