import * as undici from 'undici';
import { expect, test } from 'vitest';
import { Agent, buildConnector, Pool, partOf } from '../../src/util/undici.js';

test("the parts of undici that are loaded by themselves are its index's, which stands in for one that has moved", () => {
  expect(Agent).toBe(undici.Agent);
  expect(Pool).toBe(undici.Pool);
  expect(buildConnector).toBe(undici.buildConnector);
  expect(partOf('api/api-request', () => undefined)).toBe(undici.Dispatcher.prototype.request);
  expect(partOf('dispatcher/moved', (index) => index.Pool)).toBe(undici.Pool);
});
