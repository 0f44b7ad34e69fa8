import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../support/gateway.js';
import { startDrill } from './drill.js';
import { eventually } from './processes.js';

const SERVED = { write: '200', read: '200' };
const STREAMS = 5000;
const AT_ONCE = 100;

/** A connection that sends `bytes`, and keeps in `heard` what comes back. */
function open({ gateway }, bytes, { reads = true } = {}) {
  const socket = connect(new URL(gateway.url).port, '127.0.0.1').on('error', () => {});
  const client = { socket, heard: '' };
  if (reads) {
    socket.on('data', (chunk) => {
      client.heard += chunk.toString('latin1');
    });
  }
  socket.write(bytes);
  return client;
}

function head(line, headers) {
  const fields = Object.entries({ host: 'gateway', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${line} HTTP/1.1\r\n${fields.join('')}\r\n`;
}

const count = (clients, text) => clients.filter(({ heard }) => heard.includes(text)).length;
const times = (length, make) => Array.from({ length }, make);
const BYSTANDER = { 'user-agent': 'bystander' };

test('clients are slow to send headers, to send bodies and to read', async () => {
  const drill = await startDrill({ timeouts: { idle: '2s' } });
  const headers = times(100, () => open(drill, 'POST /refunds HTTP/1.1\r\nuser-agent: slow\r\nx-slow: '));
  const bodies = times(50, () =>
    open(drill, head('POST /refunds', { ...drill.write().headers, 'user-agent': 'slow', 'content-length': 1000 })),
  );
  const uploads = times(20, () => open(drill, `${head('POST /open/upload', { ...BYSTANDER, 'content-length': 9 })}a`));
  const readers = times(5, () => open(drill, head('GET /open/large', BYSTANDER), { reads: false }));
  const all = [...headers, ...bodies, ...uploads, ...readers];
  // They are never silent for long, so only a limit on the whole can end them.
  const drip = setInterval(() => {
    for (const { socket } of [...headers, ...bodies]) if (socket.writable) socket.write(' ');
  }, 1000);
  onTestFinished(() => {
    clearInterval(drip);
    for (const { socket } of all) socket.destroy();
  });

  await drill.during(SERVED);
  await eventually(() => count([...bodies, ...uploads], 'body.timeout')).toBe(bodies.length + uploads.length);
  await eventually(() => count(headers, 'request.timeout'), 45_000).toBe(headers.length);
  for (const { socket } of readers) socket.resume();
  await eventually(() => all.filter(({ socket }) => !socket.destroyed).length).toBe(0);
  for (const { socket } of readers) expect(socket.bytesRead).toBeLessThan(32 * 1024 * 1024);
  await drill.finish();
});

test('5,000 streams are open and idle', async () => {
  const drill = await startDrill();
  const control = async (verb) => (await send(drill.upstream.url, { target: `/control/${verb}` })).text;
  const streams = [];
  const leave = () => {
    for (const { socket } of streams) socket.destroy();
  };
  onTestFinished(leave);
  while (streams.length < STREAMS) {
    const more = times(AT_ONCE, () => open(drill, head('GET /open/events', BYSTANDER)));
    streams.push(...more);
    await expect.poll(() => count(more, 'data: open'), { timeout: 20_000, interval: 20 }).toBe(AT_ONCE);
  }

  await drill.during(SERVED);
  expect(await control('count')).toBe(String(STREAMS));
  await control('speak');
  await eventually(() => count(streams, 'data: again')).toBe(STREAMS);
  leave();
  await eventually(() => control('count')).toBe('0');
  await drill.finish();
});
