// Runs oidc-provider for the benchmark, in memory, with one client. The arguments are
// HOST:PORT and the client's secret. Tokens are ES256 JWTs, or opaque for the resource urn:opaque.
import { generateKeyPairSync } from "node:crypto";
import Provider from "oidc-provider";

const [address, secret] = process.argv.slice(2);
const [host, port] = address.split(":");

// The built-in store keeps too few tokens. This has what client credentials and introspection use.
const stored = new Map();
class Memory {
  constructor(model) {
    this.model = model;
  }
  async upsert(id, payload) {
    stored.set(this.model + id, payload);
  }
  async find(id) {
    return stored.get(this.model + id);
  }
}

new Provider(`http://${address}`, {
  adapter: Memory,
  jwks: { keys: [generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ format: "jwk" })] },
  clients: [
    {
      client_id: "machine",
      client_secret: secret,
      token_endpoint_auth_method: "client_secret_post",
      id_token_signed_response_alg: "ES256",
      grant_types: ["client_credentials"],
      response_types: [],
    },
  ],
  ttl: { ClientCredentials: 3600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      defaultResource: () => "urn:jwt",
      getResourceServerInfo: (_, resource) => ({
        scope: "mcp:tools",
        accessTokenFormat: resource.slice("urn:".length),
        jwt: { sign: { alg: "ES256" } },
      }),
    },
  },
}).listen(Number(port), host);
