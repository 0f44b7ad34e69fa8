// A stock MCP client, the gateway and the reference server. After `npm install`: node examples/mcp/run.js
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { serve } from 'countersign-gateway';

const CALLS = [
  ['get-sum', { a: 2, b: 3 }],
  ['get-sum', { a: 2, b: 3000 }],
  ['get-env', {}],
];

async function unusedAddress() {
  const socket = createServer().listen(0, '127.0.0.1');
  await once(socket, 'listening');
  const address = `127.0.0.1:${socket.address().port}`;
  await once(socket.close(), 'close');
  return address;
}

const env = { ADDRESS: await unusedAddress(), DATA_DIR: mkdtempSync(join(tmpdir(), 'countersign-example-')) };
const gateway = await serve({ config: join(import.meta.dirname, 'countersign.yaml'), env });
const client = new Client({ name: 'example', version: '1.0.0' });
try {
  await client.connect(new StreamableHTTPClientTransport(new URL('/mcp', gateway.url)));
  const { tools } = await client.listTools();
  console.log(`Tools listed: ${tools.map(({ name }) => name).join(', ')}`);
  for (const [name, args] of CALLS) {
    const { isError, content } = await client.callTool({ name, arguments: args });
    console.log(`\n${name} ${JSON.stringify(args)}\n  ${isError ? 'denied' : 'allowed'}: ${content[0].text}`);
  }
} finally {
  await client.close();
  await gateway.close();
  rmSync(env.DATA_DIR, { recursive: true });
}
