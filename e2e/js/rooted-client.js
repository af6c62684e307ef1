// The official TypeScript client with a token in hand and roots to declare:
//
//   node rooted-client.js MCP_URL TOKEN [ROOT_URI...]
//
// It takes the commands "connect", "list" and "call" of client.js.
import { createInterface } from "node:readline";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ListRootsRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const [endpoint, token, ...roots] = process.argv.slice(2);
const client = new Client({ name: "usher-e2e", version: "1" }, { capabilities: { roots: {} } });
client.setRequestHandler(ListRootsRequestSchema, () => ({ roots: roots.map((uri) => ({ uri })) }));

const commands = {
  connect() {
    const requestInit = { headers: { Authorization: `Bearer ${token}` } };
    return client.connect(new StreamableHTTPClientTransport(new URL(endpoint), { requestInit }));
  },
  list: async () => ({ tools: (await client.listTools()).tools.map((tool) => tool.name) }),
  async call({ name, arguments: args }) {
    const result = await client.callTool({ name, arguments: args ?? {} });
    const text = result.content.map((part) => part.text ?? "").join("");
    return result.isError ? { error: text } : { text };
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  let reply;
  try {
    const command = JSON.parse(line);
    reply = (await commands[command.op](command)) ?? {};
  } catch (error) {
    reply = { error: String(error) };
  }
  console.log(JSON.stringify(reply));
}
process.exit();
