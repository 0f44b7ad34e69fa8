import { expect, test } from 'vitest';
import { findChange } from '../../../src/mcp/pins/changes.js';
import { readDefinition, toListedTool } from '../../../src/mcp/pins/definition.js';
import { tool } from './support.js';

const taking = (properties, more) => ({ inputSchema: { type: 'object', properties, ...more } });
const text = (more) => taking({ q: { type: 'string', ...more } });
const nested = (depth) => (depth === 0 ? {} : { not: nested(depth - 1) });

test.each([
  ['whitespace_only', { description: 'a b' }, { description: ' a\r\n\tb ' }],
  ['whitespace_only', text({ description: 'a b' }), text({ description: 'a  b' })],
  ['description_changed', { description: 'a b' }, { description: 'ab' }],
  ['description_changed', { description: 'a b' }, { description: 'a\u00a0b' }],
  ['description_changed', { description: 'a' }, { description: 'a\ufeff' }],
  ['description_changed', text({ description: 'a' }), text({ description: 'a\u{e0041}' })],
  ['other', text({ default: 'a b' }), text({ default: 'a  b' })],
  ['other', text({ default: { description: 'a b' } }), text({ default: { description: 'a  b' } })],
  ['other', text({ maxLength: 9 }), text({ maxLength: 5 })],
  ['other', {}, { _meta: { ui: 'https://example.com' } }],
  ['description_changed other', {}, { title: 'Invoices', icons: [] }],
  ['wider_authority', text({ enum: ['a b'] }), text({ enum: ['a  b'] })],
  ['wider_authority', text({ pattern: 'a b' }), text({ pattern: 'a  b' })],
  ['wider_authority', taking({}), taking({ ssn: {} })],
  ['wider_authority', taking({}, { additionalProperties: false }), taking({})],
  ['wider_authority', taking({ q: {} }, { required: ['q'] }), taking({ q: {} })],
  ['wider_authority', { annotations: { destructiveHint: false } }, {}],
  ['read_to_write', { annotations: { readOnlyHint: true } }, { annotations: { readOnlyHint: false } }],
  ['read_to_write wider_authority', taking({}), taking({ deleteAfter: { type: 'boolean' } })],
  ['read_to_write wider_authority', text({ enum: ['get'] }), text({ enum: ['get', 'update'] })],
  ['wider_financial_limits', taking({ amount: { maximum: 100 } }), taking({ amount: { maximum: 900 } })],
  ['wider_financial_limits', taking({ currency: { enum: ['usd'] } }), taking({ currency: {} })],
  ['ambiguous', {}, { Description: 'Other.' }],
  ['ambiguous', {}, { description: '\ud800' }],
  ['ambiguous', {}, { inputSchema: nested(5000) }],
])('change %#: %s', (classes, before, after) => {
  const pin = { origin: 'here', definitions: [readDefinition(tool('invoices', before))] };
  expect(findChange('invoices', pin, toListedTool(tool('invoices', after)), 'here')).toMatchObject({
    classes: classes.split(' '),
    isMaterial: classes !== 'whitespace_only',
  });
});
