// Somebody else's MCP server: the official TypeScript SDK, protected by oidc-provider. The argument is JSON, and
// e2e/live/hosted.go describes it and the tools. It prints one line of JSON with its three loopback addresses:
// the MCP endpoint, the issuer, and that of the controls, each of which takes a POST of JSON.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { CallToolRequestSchema, ListToolsRequestSchema } from "@modelcontextprotocol/sdk/types.js";
import { Issuer } from "./hosted-issuer.js";

console.log = console.info = console.error; // standard output carries the addresses alone
const options = JSON.parse(process.argv[2]);

async function listen(handler) {
  const server = createServer((request, response) => {
    Promise.resolve(handler(request, response)).catch((error) => {
      console.error(error);
      response.destroy();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

const reply = (response, body) => response.setHeader("Content-Type", "application/json").end(JSON.stringify(body));

const METADATA_PATH = "/.well-known/oauth-protected-resource/mcp";
const origin = await listen(serveResource);
const url = `${origin}/mcp`;
const issuerURL = await listen((request, response) => issuer.serve(request, response));
const issuer = new Issuer(issuerURL, url, options);

function toolsOf(account) {
  const tool = (name, annotations) => ({ name, annotations, inputSchema: { type: "object" } });
  return [
    tool("whoami", { readOnlyHint: true }),
    tool("echo", { readOnlyHint: false, destructiveHint: false }),
    tool("purge", { readOnlyHint: false, destructiveHint: true }),
    tool(`only_${account}`, { readOnlyHint: true }),
  ];
}

function callTool({ params }, { authInfo }) {
  const { account } = authInfo.extra;
  const result = (text) => ({ content: [{ type: "text", text }] });
  if (!toolsOf(account).some((tool) => tool.name === params.name)) return { ...result("no such tool"), isError: true };
  return result(params.name === "echo" ? (params.arguments?.message ?? "") : account);
}

const sessions = new Map(); // by account and id, so that a session serves only the account that began it

async function transportFor(request, account) {
  const id = request.headers["mcp-session-id"];
  if (options.sessions && id) return sessions.get(`${account} ${id}`);
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: options.sessions ? randomUUID : undefined,
    onsessioninitialized: (session) => sessions.set(`${account} ${session}`, transport),
  });
  const server = new Server({ name: "hosted", version: "1" }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, (_, { authInfo }) => ({ tools: toolsOf(authInfo.extra.account) }));
  server.setRequestHandler(CallToolRequestSchema, callTool);
  await server.connect(transport);
  return transport;
}

function challenge(response, status, parameters) {
  const header = `Bearer ${parameters}, resource_metadata="${origin}${METADATA_PATH}"`;
  response.writeHead(status, { "WWW-Authenticate": header }).end();
}

const received = [];

async function serveResource(request, response) {
  if (request.url === METADATA_PATH) {
    return reply(response, { resource: url, authorization_servers: [issuerURL], scopes_supported: ["basic"] });
  }
  if (request.url !== "/mcp") return response.writeHead(404).end();

  const message = request.method === "POST" ? await json(request).catch(() => ({})) : undefined;
  const value = request.headers.authorization?.replace(/^Bearer /, "");
  const token = value && (await issuer.verify(value));
  const tool = message?.method === "tools/call" ? message.params?.name : undefined;
  const method = message?.method ?? request.method;
  received.push({ method, tool, account: token?.accountId, header: request.headersDistinct });

  if (!value) return challenge(response, 401, `scope="basic"`);
  if (!token) return challenge(response, 401, `error="invalid_token"`);
  const needed = tool === "purge" ? "admin" : "basic";
  if (!token.scopes.has(needed)) return challenge(response, 403, `error="insufficient_scope", scope="${needed}"`);

  const account = token.accountId;
  request.auth = { token: value, clientId: token.clientId, scopes: [...token.scopes], extra: { account } };
  const transport = await transportFor(request, account);
  return transport ? transport.handleRequest(request, response, message) : response.writeHead(404).end();
}

const controls = {
  "/tokens": () => issuer.issued.map((token) => token.jti),
  "/refreshes": () => issuer.refreshes,
  "/received": () => received,
  "/issuer-paths": () => issuer.paths,
  "/grants": (account) => issuer.countGrants(account),
  "/revoke-access-tokens": (account) => issuer.revokeAccessTokens(account),
  "/revoke-grants": (account) => issuer.revokeGrants(account),
  "/token-outage": (isDown) => void (issuer.tokenOutage = isDown),
};
const control = await listen(async (request, response) => {
  const argument = await json(request);
  reply(response, (await controls[request.url](argument)) ?? null);
});

process.stdout.write(`${JSON.stringify({ url, issuer: issuerURL, control })}\n`);
process.stdin.on("end", () => process.exit()).resume();
