// Takes openid-client through every flow, and fails at the first surprise:
//
//   node relying-party.js ISSUER RESOURCE CLIENT_ID CLIENT_SECRET
//
// It prints an authorization URL and then a device's URL, each for alice to approve.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import * as client from "openid-client";

const [issuer, resource, id, secret] = process.argv.slice(2);
const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
const discover = (metadata, algorithm) => client.discovery(new URL(issuer), id, metadata, client.ClientSecretBasic(secret), { execute, algorithm });
const config = await discover({}, "oidc");

async function ping(token) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json", Accept: "application/json, text/event-stream" };
  const res = await fetch(resource, { method: "POST", headers, body: '{"jsonrpc":"2.0","id":1,"method":"ping"}' });
  await res.text();
  return res.status;
}

// Code, ID token and userinfo.
const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const redirect = `http://127.0.0.1:${server.address().port}/callback`;
const checks = { pkceCodeVerifier: client.randomPKCECodeVerifier(), expectedState: client.randomState(), expectedNonce: client.randomNonce(), maxAge: 600 };
console.log(client.buildAuthorizationUrl(config, {
  redirect_uri: redirect, resource, scope: "openid profile email", state: checks.expectedState, nonce: checks.expectedNonce, max_age: "600",
  code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: "S256",
}).href);
const [req, res] = await once(server, "request");
res.end();
const first = await client.authorizationCodeGrant(config, new URL(req.url, redirect), checks, { resource });
const { sub } = first.claims();
assert.equal(first.claims().preferred_username, "alice");
assert.equal((await client.fetchUserInfo(config, first.access_token, sub)).email, "alice@example.com");
assert.equal(await ping(first.access_token), 200);

// Refresh.
const second = await client.refreshTokenGrant(config, first.refresh_token);
assert.notEqual(second.refresh_token, first.refresh_token);
assert.equal(await ping(second.access_token), 200);
await client.fetchUserInfo(config, second.access_token, sub);

// Introspection: plain, and signed.
const signed = await discover({ introspection_signed_response_alg: "ES256" }, "oauth2");
for (const told of await Promise.all([config, signed].map((c) => client.tokenIntrospection(c, second.access_token)))) {
  assert.deepEqual([told.active, told.sub, told.aud, told.client_id], [true, sub, resource, id]);
}

// Revocation.
await client.tokenRevocation(config, second.refresh_token);
assert.deepEqual(await client.tokenIntrospection(config, second.access_token), { active: false });
await assert.rejects(client.refreshTokenGrant(config, second.refresh_token), { error: "invalid_grant" });
assert.equal(await ping(second.access_token), 401);

// Client credentials.
const machine = await client.clientCredentialsGrant(config, { resource });
assert.equal(machine.refresh_token, undefined);
assert.equal((await client.tokenIntrospection(config, machine.access_token)).sub, `client:${id}`);
assert.equal(await ping(machine.access_token), 200);

// Device.
const device = await client.initiateDeviceAuthorization(config, { resource, scope: "openid" });
console.log(device.verification_uri_complete);
const approved = await client.pollDeviceAuthorizationGrant(config, device);
assert.equal(approved.claims().sub, sub);
assert.equal(await ping(approved.access_token), 200);

console.log("done");
process.exit();
