import { describe, expect, test } from 'vitest';
import { RELEASES_FOLDER, readJson, recordedReleases } from './releases.js';
import { lossesOf } from './schema-losses.js';
import { SURFACE } from './surface.js';
import { TODAY } from './today.js';

describe.each(recordedReleases())('the public surface of %s', (release) => {
  const recorded = readJson(RELEASES_FOLDER, release, 'surface.json');
  const both = async (part) => {
    expect(Object.keys(recorded[part])).not.toHaveLength(0);
    return [recorded[part], await SURFACE[part](TODAY)];
  };

  test.each([
    ['commands, arguments and flags', 'commands'],
    ['keys, values and defaults of config, policy and bundle', 'schemas'],
    ['parameters and bodies of the admin API', 'adminInputs'],
  ])('its %s are still taken', async (_what, part) => {
    const [old, now] = await both(part);
    expect(Object.keys(old).flatMap((name) => lossesOf(old[name], now[name], name))).toEqual([]);
  });

  test.each([
    ['exports, types and binary', 'packageEntries'],
    ['public endpoints', 'endpoints'],
    ['own headers', 'addedHeaders'],
    ['metrics', 'metrics'],
  ])('its %s are still there', async (_what, part) => {
    const [old, now] = await both(part);
    expect(old.filter((one) => !now.includes(one))).toEqual([]);
  });

  test.each([
    ['admin route admits the same members', 'adminRoles'],
    ['reason code has the same status', 'reasons'],
    ['request header is stripped or forwarded as it was', 'requestHeaders'],
  ])('each %s', async (_what, part) => {
    const [old, now] = await both(part);
    expect(now).toMatchObject(old);
  });
});

describe('comparing schemas', () => {
  const mode = { type: 'string', enum: ['a', 'b'], default: 'a' };
  const size = { anyOf: [{ type: 'string' }, { type: 'integer', maximum: 9 }] };
  const lossesWith = (properties, required = []) =>
    lossesOf({ properties: { mode, size } }, { properties: { mode, size, ...properties }, required }, 'file');

  test('additions, looser rules and another order lose nothing', () => {
    const wider = { anyOf: [{ type: 'null' }, { type: 'number' }, { type: 'string' }] };
    expect(lossesWith({ mode: { ...mode, enum: ['c', 'b', 'a'] }, size: wider, more: {} })).toEqual([]);
  });

  test.each([
    ['file.mode is gone', { mode: undefined }, []],
    ['file.mode no longer takes b', { mode: { ...mode, enum: ['a'] } }, []],
    ['file.mode no longer defaults to "a"', { mode: { ...mode, default: 'b' } }, []],
    ['file.mode is newly required', {}, ['mode']],
    ['file.size no longer takes the type string', { size: { type: 'integer' } }, []],
    ['file.size has a tighter maximum', { size: { anyOf: [{ type: 'integer', maximum: 8 }, { type: 'string' }] } }, []],
  ])('it finds that %s', (loss, properties, required) => {
    expect(lossesWith(properties, required)).toEqual([loss]);
  });
});
