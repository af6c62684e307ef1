// The official TypeScript client with a token in hand, which answers what its server asks:
//
//   node answering-client.js MCP_URL TOKEN PREFIX PREFIX
//
// Each PREFIX is that of a server-everything in a merge. It prints one line of JSON with what it has got from both.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { InMemoryTaskStore } from "@modelcontextprotocol/sdk/experimental/tasks/stores/in-memory.js";
import { CreateMessageRequestSchema, ElicitRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const [endpoint, token, ...prefixes] = process.argv.slice(2);
const capabilities = {
  sampling: {},
  elicitation: { form: {} },
  tasks: { requests: { sampling: { createMessage: {} } } },
};
const client = new Client({ name: "usher-e2e", version: "1" }, { capabilities, taskStore: new InMemoryTaskStore() });

// meeting returns a function that resolves once each member has called it, so that all their requests are open at once.
function meeting() {
  const { promise, resolve } = Promise.withResolvers();
  let arrived = 0;
  return () => {
    if (++arrived >= prefixes.length) resolve();
    return promise;
  };
}

const allSample = meeting();
client.setRequestHandler(CreateMessageRequestSchema, async ({ params }, { taskStore }) => {
  await allSample();
  const text = `sampled ${params.messages[0].content.text.split(" ").at(-1)}`;
  const result = { role: "assistant", model: "none", content: { type: "text", text } };
  if (!params.task) return result;
  const task = await taskStore.createTask({ ttl: params.task.ttl });
  const created = { task: { ...task } };
  await taskStore.storeTaskResult(task.taskId, "completed", result);
  return created;
});

const allElicit = meeting();
client.setRequestHandler(ElicitRequestSchema, async ({ params }) => {
  await allElicit();
  const choice = params.requestedSchema.properties.interpretation?.oneOf[0].const;
  return { action: "accept", content: choice ? { interpretation: choice } : { name: "elicited" } };
});

const textOf = (result) => result.content.map((part) => part.text ?? "").join("");
const call = (name, args, options) => client.callTool({ name, arguments: args }, undefined, options).then(textOf);

async function runTask(prefix) {
  const params = { name: `${prefix}_simulate-research-query`, arguments: { topic: "python", ambiguous: true } };
  let id;
  for await (const message of client.experimental.tasks.callToolStream(params, undefined, { task: {} })) {
    if (message.type === "error") throw message.error;
    if (message.type === "taskCreated") id = message.task.taskId;
    if (message.type === "result") return { id, text: textOf(message.result) };
  }
  throw new Error("the task has no result");
}

async function use(prefix) {
  let progress = 0;
  const onprogress = () => progress++;
  const [sampled, sampledAsTask, elicited, task] = await Promise.all([
    call(`${prefix}_trigger-sampling-request`, { prompt: prefix }),
    call(`${prefix}_trigger-sampling-request-async`, { prompt: prefix }),
    call(`${prefix}_trigger-elicitation-request`, {}),
    runTask(prefix),
    call(`${prefix}_trigger-long-running-operation`, { duration: 1, steps: 4 }, { onprogress }),
  ]);
  return { sampled, sampledAsTask, elicited, task, progress };
}

const requestInit = { headers: { Authorization: `Bearer ${token}` } };
await client.connect(new StreamableHTTPClientTransport(new URL(endpoint), { requestInit }));
const members = await Promise.all(prefixes.map(use));
const { tasks } = await client.experimental.tasks.listTasks();
console.log(JSON.stringify({ members, listed: tasks.map((task) => task.taskId) }));
process.exit();
