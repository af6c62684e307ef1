// Runs server-everything over Streamable HTTP and prints its URL. By itself it
// listens on every interface, with tools that read the environment, so this
// moves its listener to loopback: to the port that is given, or else a free one.
import { Server } from "node:net";

const listen = Server.prototype.listen;
Server.prototype.listen = function () {
  return listen.call(this, Number(process.argv[2] ?? 0), "127.0.0.1", () => {
    process.stdout.write(`http://127.0.0.1:${this.address().port}/mcp\n`);
  });
};
console.log = console.error; // standard output carries the URL alone

process.stdin.on("end", () => process.exit()).resume();
await import("@modelcontextprotocol/server-everything/dist/transports/streamableHttp.js");
