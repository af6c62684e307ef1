// The official TypeScript client, driven by one JSON command a line:
//
//   node client.js MCP_URL REDIRECT_URI [CLIENT_METADATA_URL]
//   {"op": "call", "name": "echo", "arguments": {"message": "hi"}}
//
// Each command gets one line back. When the SDK wants a person, that line is
// {"authorize": URL}: send "finish" with the code, then the command again.
import { randomUUID } from "node:crypto";
import { createInterface } from "node:readline";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [endpoint, redirectUrl, clientMetadataUrl] = process.argv.slice(2);
const saved = {};
let client, transport;

const authProvider = {
  redirectUrl,
  clientMetadataUrl,
  clientMetadata: {
    client_name: "TypeScript SDK",
    redirect_uris: [redirectUrl],
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
    token_endpoint_auth_method: "none",
  },
  state: () => randomUUID(),
  clientInformation: () => saved.client,
  saveClientInformation: (value) => void (saved.client = value),
  tokens: () => saved.tokens,
  saveTokens: (value) => void (saved.tokens = value),
  codeVerifier: () => saved.verifier,
  saveCodeVerifier: (value) => void (saved.verifier = value),
  redirectToAuthorization: (url) => void (saved.authorize = url.href),
  invalidateCredentials(what) {
    for (const key of what === "all" ? Object.keys(saved) : [what]) delete saved[key];
  },
};

const commands = {
  async connect() {
    client = new Client({ name: "usher-e2e", version: "1" });
    transport = new StreamableHTTPClientTransport(new URL(endpoint), { authProvider });
    await client.connect(transport);
  },
  finish: ({ code }) => transport.finishAuth(code),
  list: async () => ({ tools: (await client.listTools()).tools.map((tool) => tool.name) }),
  async call({ name, arguments: args }) {
    const result = await client.callTool({ name, arguments: args ?? {} });
    const text = result.content.map((part) => part.text ?? "").join("");
    return result.isError ? { error: text } : { text };
  },
  status: () => ({ tokens: saved.tokens, version: transport.protocolVersion }),
  // The SDK keeps no clock: it learns that a token is over from a 401.
  expire: () => void (saved.tokens.access_token = "expired"),
};

for await (const line of createInterface({ input: process.stdin })) {
  let reply;
  try {
    const command = JSON.parse(line);
    reply = (await commands[command.op](command)) ?? {};
  } catch (error) {
    const wantsPerson = error instanceof UnauthorizedError && saved.authorize;
    reply = wantsPerson ? { authorize: saved.authorize } : { error: String(error) };
    delete saved.authorize;
  }
  console.log(JSON.stringify(reply));
}
process.exit();
