// Runs server-everything over HTTP+SSE on a free loopback port, and prints its origin.
import { Server } from "node:net";

const listen = Server.prototype.listen;
Server.prototype.listen = function () {
  return listen.call(this, 0, "127.0.0.1", () => console.log(`http://127.0.0.1:${this.address().port}`));
};
process.stdin.on("end", () => process.exit()).resume();
await import("@modelcontextprotocol/server-everything/dist/transports/sse.js");
