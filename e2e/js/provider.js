// Runs oidc-provider on a free loopback port and prints its issuer. The argument
// is JSON: see ProviderOptions in e2e/live. Its one page takes an account's name,
// and consents to all that was asked. Each line of standard input is JSON that
// replaces accounts, or removes those that are null, and is answered with a line.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import Provider, { errors } from "oidc-provider";

console.log = console.info = console.error; // standard output carries the issuer alone
const { clients = [], accounts = {}, resources = {}, configuration = {} } = JSON.parse(process.argv[2] ?? "{}");

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

const provider = new Provider(issuer, {
  clients,
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  claims: { email: ["email", "email_verified"], profile: ["name", "preferred_username"], groups: ["groups"] },
  findAccount: (_, sub) => (accounts[sub] ? { accountId: sub, claims: () => ({ ...accounts[sub], sub }) } : undefined),
  extraTokenClaims: (_, token) => accounts[token.accountId],
  renderError: (ctx, out) => void (ctx.body = out), // the stock pages load a font from the web
  ...configuration,
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      enabled: true,
      useGrantedResource: () => true,
      getResourceServerInfo(_, resource) {
        if (!resources[resource]) throw new errors.InvalidTarget();
        return { scope: resources[resource], accessTokenFormat: "jwt" };
      },
    },
    ...configuration.features,
  },
});

async function interact(req, res) {
  const { params } = await provider.interactionDetails(req, res);
  if (req.method !== "POST") {
    res.setHeader("Content-Type", "text/html; charset=utf-8");
    return res.end(`<!doctype html><title>Provider</title>
      <form method="post"><label>Account <input name="account"></label><button id="continue">Continue</button></form>
      <form method="post"><button id="cancel">Cancel</button></form>`);
  }
  const accountId = new URLSearchParams(await text(req)).get("account");
  if (!accounts[accountId]) return provider.interactionFinished(req, res, { error: "access_denied" });
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope ?? "");
  for (const resource of [params.resource ?? []].flat()) grant.addResourceScope(resource, params.scope ?? "");
  return provider.interactionFinished(req, res, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const serve = provider.callback();
provider.on("server_error", (_, error) => console.error(error));
server.on("request", (req, res) => {
  if (!req.url.startsWith("/interaction/")) return serve(req, res);
  return interact(req, res).catch((error) => res.writeHead(400).end(String(error)));
});
process.stdout.write(`${issuer}\n`);
for await (const line of createInterface({ input: process.stdin })) {
  Object.assign(accounts, JSON.parse(line));
  process.stdout.write("done\n");
}
process.exit();
