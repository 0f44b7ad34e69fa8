# The reference MCP server, run by the gateway over stdio. run.js sets ADDRESS and DATA_DIR.
resource: http://${ADDRESS}
listen: ${ADDRESS}
data_dir: ${DATA_DIR}
routes:
  - id: tools
    path: /mcp
    # Anyone who can reach the port. Beyond loopback, ask for a credential: oauth or aauth-agent.
    accept: [anonymous]
    policy: policy.yaml
    mcp: {}
    upstream:
      command: [node, ../../node_modules/@modelcontextprotocol/server-everything/dist/index.js, stdio]
      max_processes: 4
