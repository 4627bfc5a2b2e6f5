// These tests run beside an installed package, and GACL_CHECKOUT names the checkout.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { setTimeout } from "node:timers/promises";

export const checkout = process.env.GACL_CHECKOUT;
export const drive = `${checkout}/examples/drive.yaml`;

export async function startServer(t) {
  const folder = mkdtempSync(`${tmpdir()}/gacl-`);
  const server = {
    folder,
    url: `unix:${folder}/grpc`,
    async start() {
      const options = ["--listen", server.url, "--http", "off", "--log", "error", "--policy", drive];
      server.process = spawn(`${checkout}/target/debug/gacl`, ["serve", ...options], { cwd: folder, stdio: ["ignore", "pipe", "inherit"] });
      await once(server.process.stdout, "data");
    },
    async stop() {
      if (server.process.kill("SIGKILL")) await once(server.process, "exit");
    },
  };
  t.after(() => server.stop().then(() => rmSync(folder, { recursive: true })));
  await server.start();
  return server;
}

/** For states that announce themselves by no event. The outcome of a call that throws is the error's name. */
export async function until(call, expected) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await setTimeout(10)) {
    if ((await Promise.resolve().then(call).catch((error) => error.name)) === expected) return;
  }
  throw new Error(`${expected} never came`);
}
