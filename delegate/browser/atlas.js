// Signs fetch requests with a delegated key from a keyturn custodian.
// One ES module on WebCrypto; it needs a secure context (https or localhost).
//
//   const client = new AtlasClient({ scopes: ["MessageCreateAction"] });
//   const response = await client.fetch("https://api.example/messages", { method: "POST", body });

const RENEW_AHEAD_MS = 30_000;
const CUSTODIAN_TIMEOUT_MS = 30_000;
// The start of an Ed25519 key in PKCS#8; the seed follows.
const PKCS8_PREFIX = [0x30, 0x2e, 0x02, 0x01, 0x00, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x04, 0x22, 0x04, 0x20];

/** Why there is no session. `code` is "consent-required", "custodian-unreachable" or the custodian's own. */
export class AtlasError extends Error {
  constructor(code, message) {
    super(message);
    this.name = "AtlasError";
    this.code = code;
  }
}

/** Gets sessions from the custodian, and signs requests with them. */
export class AtlasClient {
  #url;
  #session = null; // a promise, so that concurrent calls share one request
  #lastTime = 0;

  constructor({ scopes = [], custodian = "http://127.0.0.1:6473" } = {}) {
    this.#url = new URL("/identity/session", custodian);
    this.#url.searchParams.set("scopes", scopes.join(","));
  }

  /** Returns who the user is. Rejects with an AtlasError until they have approved this origin. */
  async connect() {
    const { publicKey, publicEncryptionKey, preferences, expires } = await this.#currentSession();
    return { publicKey, publicEncryptionKey, preferences, expires };
  }

  /** Like connect, but asks again until the user approves or `signal` aborts. */
  async waitForConsent({ signal, intervalMs = 1000 } = {}) {
    for (;;) {
      signal?.throwIfAborted();
      try {
        return await this.connect();
      } catch (error) {
        if (error.code !== "consent-required") throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, intervalMs));
    }
  }

  /** Like fetch, but signed. Redirects are not followed, since a signature holds for one URL. */
  async fetch(input, init) {
    const request = new Request(input, init);
    const body = await request.clone().arrayBuffer();
    const session = await this.#currentSession();
    const response = await this.#send(session, request, body);
    if (response.status !== 401) return response;

    // A key that is denied, expired or valid for too long is replaced if the custodian has another to give.
    const { error } = await response.clone().json().catch(() => ({}));
    const refusesKey = error === "denied" || error === "permit-too-long" || String(error).endsWith("-expired");
    if (!refusesKey) return response;
    const next = await this.#currentSession(session).catch(() => session);
    return next.proofs === session.proofs ? response : this.#send(next, request, body);
  }

  /** Signs a copy of the request, and sends that. */
  async #send(session, request, body) {
    const url = new URL(request.url);
    url.hash = "";
    // Not pathname + search, which would lose a "?" with nothing after it.
    const target = url.href.slice(url.origin.length);
    // Tabs share a key, so the same request at the same millisecond in two of them is a replay.
    const time = Math.max(Date.now(), this.#lastTime + 1);
    this.#lastTime = time;
    const lines = [
      "atlas-request-v1", time, request.method.toUpperCase(), url.host, target,
      await sha256(body), session.publicKey, session.permitDigest,
    ];
    const signature = await crypto.subtle.sign("Ed25519", session.key, utf8(lines.join("\n")));
    const headers = new Headers(request.headers);
    headers.set("atlas-identity", session.publicKey);
    headers.set("atlas-signature", `t=${time}; s=${toBase64(signature)}`);
    headers.set("atlas-proofs", session.proofs);
    return fetch(request.clone(), { headers, body: body.byteLength ? body : undefined, redirect: "manual" });
  }

  /** Returns a session that has time left and is not the refused one. */
  async #currentSession(refused) {
    const held = this.#session;
    const session = await held?.catch(() => null);
    if (session && session !== refused && session.expires - Date.now() > RENEW_AHEAD_MS) return session;
    if (this.#session === held) {
      this.#session = this.#askCustodian().catch((error) => {
        this.#session = held; // The next request shows whether the old key still works.
        throw error;
      });
    }
    return this.#session;
  }

  async #askCustodian() {
    const options = { cache: "no-store", credentials: "omit", signal: AbortSignal.timeout(CUSTODIAN_TIMEOUT_MS) };
    const response = await fetch(this.#url, options).catch(async () => {
      // The custodian lets no unknown origin read its answer, so that refusal looks like a
      // network error. A request that needs no permission tells the two apart.
      const running = await fetch(this.#url, { ...options, mode: "no-cors" }).then(() => true, () => false);
      throw running
        ? new AtlasError("consent-required", "Approve this app on your custodian's page.")
        : new AtlasError("custodian-unreachable", `No custodian answers at ${this.#url.origin}.`);
    });
    const answer = await response.json();
    if (!response.ok) throw new AtlasError(answer.error, answer.message);
    return readSession(answer);
  }
}

/** Turns the custodian's answer into what signing needs. */
async function readSession(answer) {
  const permit = answer.proofs.find(isPermit).data;
  return {
    key: await importSeed(answer.delegatedPrivateKey),
    publicKey: answer.publicKey,
    publicEncryptionKey: answer.publicEncryptionKey,
    preferences: answer.preferences,
    expires: new Date(permit.validUntil),
    permitDigest: await sha256(utf8(canonical(permit))),
    proofs: asciiJSON(answer.proofs),
  };
}

function isPermit({ data }) {
  return data["@type"] === "Permit" && data.additionalType === "atlas:delegatedKey";
}

/** Returns the Ed25519 key with that seed. It can sign, and cannot be exported again. */
function importSeed(base64) {
  const seed = Array.from(atob(base64), (c) => c.charCodeAt(0));
  const pkcs8 = Uint8Array.from([...PKCS8_PREFIX, ...seed]);
  return crypto.subtle.importKey("pkcs8", pkcs8, "Ed25519", false, ["sign"]);
}

/** Returns JSON that is fit for a header: every character beyond ASCII is escaped. */
function asciiJSON(value) {
  const escape = (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(/[\u007f-\uffff]/g, escape);
}

function toBase64(buffer) {
  return btoa(String.fromCharCode(...new Uint8Array(buffer)));
}

/** RFC 8785, whose strings, numbers and order of names are JavaScript's own. */
function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const names = Object.keys(value).sort();
  const members = names.map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`);
  return `{${members.join(",")}}`;
}

function utf8(text) {
  return new TextEncoder().encode(text);
}

async function sha256(bytes) {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return Array.from(digest, (b) => b.toString(16).padStart(2, "0")).join("");
}
