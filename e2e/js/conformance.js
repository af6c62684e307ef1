// Runs the conformance suite's command line. By itself the suite listens on every
// interface, so this moves its servers to loopback. It reads a server's port straight
// after listen(), and only the method behind listen() binds a named address that soon.
import { Server } from "node:net";

const bind = Server.prototype._listen2;
Server.prototype._listen2 = function (_address, port, _family, ...rest) {
  return bind.call(this, "127.0.0.1", port, 4, ...rest);
};

await import("@modelcontextprotocol/conformance/dist/index.js");
