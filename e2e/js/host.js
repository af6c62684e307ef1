// The official TypeScript client as a stdio host of server-everything. It prints what it saw as one JSON line.
//
//   node host.js [NAME=VALUE]... -- COMMAND ARGS...
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { CreateMessageRequestSchema, LoggingMessageNotificationSchema } from "@modelcontextprotocol/sdk/types.js";

const split = process.argv.indexOf("--");
const env = Object.fromEntries(process.argv.slice(2, split).map((pair) => pair.split(/=(.*)/s, 2)));
const [command, ...args] = process.argv.slice(split + 1);

const seen = { errors: [] };
const client = new Client({ name: "usher-e2e", version: "1" }, { capabilities: { sampling: {} } });
client.setRequestHandler(CreateMessageRequestSchema, () => ({
  model: "none",
  role: "assistant",
  content: { type: "text", text: "sampled by the host" },
}));
// The server's log comes on the stream that belongs to no call.
const logged = new Promise((resolve) => client.setNotificationHandler(LoggingMessageNotificationSchema, resolve));
const transport = new StdioClientTransport({ command, args, env });
transport.onerror = (error) => seen.errors.push(String(error));
await client.connect(transport);

const call = async (name, input) => (await client.callTool({ name, arguments: input })).content[0].text;

seen.echo = await call("echo", { message: "héllo\nworld" });
seen.sampled = await call("trigger-sampling-request", { prompt: "hi" });
await call("toggle-simulated-logging", {});
await logged;
await client.close();
console.log(JSON.stringify(seen));
