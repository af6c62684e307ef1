// The official TypeScript client, which lists the tools when it has connected and whenever it is told that they have
// changed. Each time it calls one of them, and prints a line:
//
//   node listening-client.js http|sse MCP_URL TOKEN TOOL
//
// It calls TOOL if that is listed, and otherwise the first.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";

const [mode, endpoint, token, wanted] = process.argv.slice(2);
const client = new Client({ name: "usher-e2e", version: "1" });
const Transport = mode === "sse" ? SSEClientTransport : StreamableHTTPClientTransport;
const transport = new Transport(new URL(endpoint), { requestInit: { headers: { Authorization: `Bearer ${token}` } } });

async function report() {
  const line = { instructions: client.getInstructions() };
  try {
    line.tools = (await client.listTools()).tools.map((tool) => tool.name);
    const result = await client.callTool({ name: line.tools.includes(wanted) ? wanted : line.tools[0] });
    line.text = result.content.map((part) => part.text ?? "").join("");
  } catch (error) {
    line.text = String(error);
  }
  console.log(JSON.stringify(line));
}

client.setNotificationHandler(ToolListChangedNotificationSchema, report);
await client.connect(transport);
await report();
process.stdin.on("end", () => process.exit()).resume();
