// The official TypeScript client, which makes one call several times at once and prints the answers as one line:
//
//   node link-client.js links|plain|sse MCP_URL TOKEN TIMES '{"name": "echo", "arguments": {}}'
//
// With "links" it declares URL elicitation. With "sse" it does too, and speaks HTTP+SSE.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { UrlElicitationRequiredError } from "@modelcontextprotocol/sdk/types.js";

const [mode, endpoint, token, times, call] = process.argv.slice(2);
const capabilities = mode === "plain" ? {} : { elicitation: { url: {} } };
const client = new Client({ name: "usher-e2e", version: "1" }, { capabilities });
const Transport = mode === "sse" ? SSEClientTransport : StreamableHTTPClientTransport;
const transport = new Transport(new URL(endpoint), { requestInit: { headers: { Authorization: `Bearer ${token}` } } });
await client.connect(transport);

async function answer() {
  try {
    const result = await client.callTool(JSON.parse(call));
    const text = result.content.map((part) => part.text ?? "").join("");
    return { kind: result.isError ? "tool error" : "result", text };
  } catch (error) {
    if (error instanceof UrlElicitationRequiredError) return { kind: "elicitation", text: error.elicitations[0].url };
    return { kind: "exception", text: String(error) };
  }
}

const answers = await Promise.all(Array.from({ length: Number(times) }, answer));
await transport.terminateSession?.();
process.stdout.write(`${JSON.stringify(answers)}\n`, () => process.exit());
