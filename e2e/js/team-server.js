// A server of the official TypeScript SDK that knows nothing of users. All callers share its
// store of tasks, and its store of events for streams that are resumed.
//
//   node team-server.js stateless|sessions    prints its URL
//   node team-server.js stdio
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { InMemoryTaskStore } from "@modelcontextprotocol/sdk/experimental/tasks/stores/in-memory.js";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { CallToolRequestSchema, ListToolsRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const mode = process.argv[2];

// The pinned SDK keeps the tasks and events of sessions apart by itself, which 1.26 did not. That is undone
// here and in transportFor, so that it is Usher that has to.
class SharedTaskStore extends InMemoryTaskStore {
  createTask = (params, id, request) => super.createTask(params, id, request);
  getTask = (id) => super.getTask(id);
  getTaskResult = (id) => super.getTaskResult(id);
  listTasks = (cursor) => super.listTasks(cursor);
}
const taskStore = new SharedTaskStore();

// An event's id is its place in this list, so it is easy to guess.
const events = [];
const eventStore = {
  storeEvent: async (stream, message) => String(events.push({ stream, message })),
  async replayEventsAfter(id, { send }) {
    const stream = events[Number(id) - 1]?.stream;
    for (const [i, event] of events.entries()) {
      if (i >= Number(id) && event.stream === stream) await send(String(i + 1), event.message);
    }
    return stream;
  },
};

// Each tool answers with its argument "message". Asked for a task, it makes one with that result.
async function callTool({ params }, extra) {
  const message = params.arguments?.message ?? "";
  const result = { content: [{ type: "text", text: message }] };
  if (!params.task) {
    await extra.sendNotification({ method: "notifications/message", params: { level: "info", data: message } });
    return result;
  }
  const task = await extra.taskStore.createTask({ ttl: 600_000 });
  await extra.taskStore.updateTaskStatus(task.taskId, "working", message);
  if (params.name !== "endless") await extra.taskStore.storeTaskResult(task.taskId, "completed", result);
  return { task };
}

async function serve(transport) {
  const tasks = { list: {}, cancel: {}, requests: { tools: { call: {} } } };
  const server = new Server({ name: "team", version: "1" }, { capabilities: { tools: {}, logging: {}, tasks }, taskStore });
  const tool = (name) => ({ name, inputSchema: { type: "object" }, execution: { taskSupport: "optional" } });
  server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: ["echo", "payroll", "endless"].map(tool) }));
  server.setRequestHandler(CallToolRequestSchema, callTool);
  await server.connect(transport);
  return transport;
}

const sessions = new Map();

function transportFor(request) {
  if (mode === "stateless") return serve(new StreamableHTTPServerTransport({ eventStore }));
  const id = request.headers["mcp-session-id"];
  if (id) return sessions.get(id);
  const transport = new StreamableHTTPServerTransport({
    eventStore,
    sessionIdGenerator: randomUUID,
    onsessioninitialized: (session) => sessions.set(session, transport),
  });
  Object.assign(transport._webStandardTransport._eventStore, eventStore);
  return serve(transport);
}

if (mode === "stdio") {
  await serve(new StdioServerTransport());
} else {
  const http = createServer(async (request, response) => {
    const transport = await transportFor(request);
    if (transport) await transport.handleRequest(request, response);
    else response.writeHead(404).end();
  });
  http.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${http.address().port}/mcp`));
}
process.stdin.on("end", () => process.exit()).resume();
