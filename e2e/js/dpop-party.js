// Takes openid-client through a DPoP flow as a public client, and fails at the first surprise:
//
//   node dpop-party.js ISSUER RESOURCE CLIENT_ID
//
// It prints an authorization URL, for somebody to approve. The server must have the tool read.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import * as client from "openid-client";

const [issuer, resource, id] = process.argv.slice(2);
const config = await client.discovery(new URL(issuer), id, {}, client.None(), { execute: [client.allowInsecureRequests] });
const keys = await client.randomDPoPKeyPair();
// A new handle knows no nonce, so each step is asked for one.
const handle = (pair = keys) => ({ DPoP: client.getDPoPHandle(config, pair) });

const askedForNonce = new Set();
config[client.customFetch] = async (url, options) => {
  const reply = await fetch(url, options);
  if (!reply.ok && (await reply.clone().text()).includes("use_dpop_nonce")) askedForNonce.add(url);
  return reply;
};

async function call(token, options) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "read", arguments: {} } });
  const headers = new Headers({ "Content-Type": "application/json", Accept: "application/json, text/event-stream" });
  return (await client.fetchProtectedResource(config, token, new URL(resource), "POST", body, headers, options)).text();
}

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const redirect = `http://127.0.0.1:${server.address().port}/callback`;
const checks = { pkceCodeVerifier: client.randomPKCECodeVerifier() };
console.log(client.buildAuthorizationUrl(config, {
  redirect_uri: redirect, resource, scope: "openid mcp:tools", dpop_jkt: await handle().DPoP.calculateThumbprint(),
  code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: "S256",
}).href);
const [req, res] = await once(server, "request");
res.end();

const first = await client.authorizationCodeGrant(config, new URL(req.url, redirect), checks, { resource }, handle());
assert.equal(first.token_type, "dpop");
assert.match(await call(first.access_token, handle()), /ran read/);
await client.fetchUserInfo(config, first.access_token, first.claims().sub, handle());
assert.deepEqual([...askedForNonce], [`${issuer}/oauth/token`, resource, `${issuer}/oauth/userinfo`]);
await assert.rejects(call(first.access_token), { status: 401 });

await assert.rejects(client.refreshTokenGrant(config, first.refresh_token, {}, handle(await client.randomDPoPKeyPair("PS256"))), { error: "invalid_grant" });
const second = await client.refreshTokenGrant(config, first.refresh_token, {}, handle());
assert.match(await call(second.access_token, handle()), /ran read/);

console.log("done");
process.exit();
