// The authorization server of hosted.js: oidc-provider, with rotating refresh tokens and revocation.
// As by default, it gives a refresh token only for offline_access with prompt=consent.
// Its one page takes any account's name, and consents to all that was asked. It remembers no sign-in.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import Provider, { errors } from "oidc-provider";

const SCOPES = ["basic", "admin"];
const DAY = 24 * 60 * 60;

function configure(resource, { redirectUri, documentsFrom, accessSeconds, largeTokens, noRevocation }) {
  const client = {
    client_id: "usher",
    client_secret: "secret-of-usher",
    grant_types: ["authorization_code", "refresh_token"],
    redirect_uris: [redirectUri],
  };
  const isLarge = (token) => largeTokens && ["AccessToken", "RefreshToken"].includes(token.kind);
  return {
    clients: redirectUri ? [client] : [],
    jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
    cookies: { keys: [randomUUID()] },
    scopes: ["openid", "offline_access", ...SCOPES],
    clockTolerance: 0,
    ttl: { AccessToken: accessSeconds || DAY, RefreshToken: DAY, Grant: DAY, Session: DAY, Interaction: DAY },
    formats: { bitsOfOpaqueRandomness: (_, token) => (isLarge(token) ? 8192 * 6 : 256) }, // 6 bits a character
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    renderError: (ctx, out) => void (ctx.body = out), // the stock pages load a font from the web
    fetch: (url) => fetch(documentsFrom + new URL(url).pathname),
    features: {
      devInteractions: { enabled: false },
      registration: { enabled: !redirectUri && !documentsFrom },
      clientIdMetadataDocument: { enabled: Boolean(documentsFrom), ack: "draft-03" },
      revocation: { enabled: !noRevocation },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo(_, asked) {
          if (asked !== resource) throw new errors.InvalidTarget();
          return { scope: SCOPES.join(" "), accessTokenFormat: "opaque" };
        },
      },
    },
  };
}

export class Issuer {
  issued = []; // every access token and refresh token, as oidc-provider's models
  paths = []; // of every request
  refreshes = 0; // those that were answered with tokens
  tokenOutage = false;

  constructor(url, resource, options) {
    this.resource = resource;
    this.provider = new Provider(url, configure(resource, options));
    this.provider.on("server_error", (_, error) => console.error(error));
    this.provider.on("access_token.saved", (token) => this.issued.push(token));
    this.provider.on("refresh_token.saved", (token) => this.issued.push(token));
    this.provider.on("grant.success", (ctx) => {
      if (ctx.oidc.params.grant_type === "refresh_token") this.refreshes++;
    });
    this.serveProvider = this.provider.callback();
  }

  serve(request, response) {
    const path = request.url.split("?")[0];
    this.paths.push(path);
    request.headers.cookie = request.headers.cookie?.replace(/\b_session[^;]*/g, "") ?? "";
    if (path === "/token" && this.tokenOutage) return response.writeHead(503).end("down for maintenance");
    if (!path.startsWith("/interaction/")) return this.serveProvider(request, response);
    return this.interact(request, response).catch((error) => response.writeHead(400).end(String(error)));
  }

  async interact(request, response) {
    const { params } = await this.provider.interactionDetails(request, response);
    if (request.method !== "POST") {
      response.setHeader("Content-Type", "text/html; charset=utf-8");
      return response.end(`<!doctype html><title>Third party</title>
        <form method="post"><label>Account <input name="account"></label><button id="continue">Continue</button></form>
        <form method="post"><button id="cancel">Cancel</button></form>`);
    }
    const accountId = new URLSearchParams(await text(request)).get("account");
    if (!accountId) {
      const cancelled = { error: "access_denied", error_description: "<b>cancelled</b> at the third party" };
      return this.provider.interactionFinished(request, response, cancelled);
    }
    const grant = new this.provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope ?? "");
    grant.addResourceScope(this.resource, params.scope ?? "");
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    return this.provider.interactionFinished(request, response, result);
  }

  // Returns the access token with this value, if it is valid and for the resource.
  async verify(value) {
    const token = await this.provider.AccessToken.find(value);
    const isValid = token?.aud === this.resource && (await this.provider.Grant.find(token.grantId));
    return isValid ? token : undefined;
  }

  tokensOf = (account) => this.issued.filter((token) => token.accountId === account);

  async revokeAccessTokens(account) {
    for (const token of this.tokensOf(account)) {
      if (token.kind === "AccessToken") await token.destroy();
    }
  }

  async revokeGrants(account) {
    for (const token of this.tokensOf(account)) await this.provider.Grant.adapter.destroy(token.grantId);
  }

  async countGrants(account) {
    const ids = new Set(this.tokensOf(account).map((token) => token.grantId));
    const found = await Promise.all([...ids].map((id) => this.provider.Grant.find(id)));
    return found.filter(Boolean).length;
  }
}
