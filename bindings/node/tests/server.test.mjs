import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";

import { Admin, ClosedError, PermissionDeniedError, Replica, RevisionNotReachedError } from "gacl";

import { startServer, until } from "./support.mjs";

const cyReads = ["user:cy", "read", "doc:roadmap"];

test("it follows a revoke, goes stale, starts from its cache and recovers", async (t) => {
  const server = await startServer(t);
  const replica = await Replica.connect(["unix:/nonexistent", server.url], { maxStalenessMs: 1000 });
  await replica.waitFor(await new Admin(server.url).grant("user:cy", "viewer", "doc:roadmap"));
  assert.ok(replica.allows(...cyReads) && replica.stalenessMs < 1000);
  const cached = { cacheFile: `${server.folder}/cache`, maxStalenessMs: Infinity };
  (await Replica.connect(server.url, cached)).close();
  await server.stop();
  await until(() => replica.allows(...cyReads), "StaleError");
  const fromCache = await Replica.connect(server.url, cached);
  assert.ok(fromCache.allows(...cyReads));
  fromCache.close();
  await server.start();
  const revision = await new Admin(server.url).revoke("user:cy", "viewer", "doc:roadmap");
  await until(() => replica.allows(...cyReads), false);
  assert.equal(replica.revision, revision);
  for (let at = 0; at < 10; at += 1) await replica.waitFor(await new Admin(server.url).addResource(`doc:${at}`));
  assert.deepEqual(replica.check(...cyReads), { allowed: false, rule: null, value: null, conflict: false, revision: revision + 10 });
  await assert.rejects(replica.waitFor(99, 10), RevisionNotReachedError);
  const waiting = replica.waitFor(99, Infinity);
  replica.close();
  await assert.rejects(waiting, ClosedError);
});

test("agents, and the larger removals", async (t) => {
  const { url } = await startServer(t);
  const [ana, replica] = [new Admin(url).actingAs("user:ana"), await Replica.connect(url)];
  t.after(() => replica.close());
  await replica.waitFor(await ana.addAgent("key:ci", "user:ana", { actions: ["viewer"], resources: ["doc:roadmap"] }));
  assert.deepEqual(["read", "write"].map((action) => replica.allows("key:ci", action, "comment:1")), [true, false]);
  await ana.removeAgent("key:ci");
  await ana.grant("user:cy", "viewer, editor", "doc:roadmap");
  await replica.waitFor(await ana.revoke("user:cy", "viewer", "doc:roadmap", { exact: true }));
  assert.ok(replica.allows(...cyReads) && !replica.allows("key:ci", "read", "comment:1"));
  await replica.waitFor(await ana.revokeBelow("user:cy", "folder:plans"));
  assert.ok(!replica.allows(...cyReads));
  await replica.waitFor(await ana.removeResource("doc:roadmap", { recursive: true }));
  assert.ok(!replica.allows("user:ana", "read", "comment:1"));
});

test("each write, as a subject and not", async (t) => {
  const { url } = await startServer(t);
  const [admin, replica] = [new Admin(url), await Replica.connect(url)];
  const ben = admin.actingAs("user:ben");
  const then = async (write, ...check) => replica.waitFor(await write).then(() => replica.allows(...check));
  assert.ok(await then(ben.addResource("doc:new", { groups: ["folder:plans"], owner: "user:ben" }), "user:ben", "delete", "doc:new"));
  assert.ok(await then(ben.join("user:cy", "team:design", { expires: new Date(Date.now() + 3_600_000) }), ...cyReads));
  assert.ok(!(await then(ben.grant("user:cy", "viewer", "doc:new", { deny: true }), "user:cy", "read", "doc:new")));
  assert.ok(!(await then(ben.leave("user:cy", "team:design"), ...cyReads)));
  assert.ok(!(await then(admin.moveResource("doc:new", ["drive"]), "user:ana", "read", "doc:new")));
  await assert.rejects(ben.removeResource("doc:roadmap"), PermissionDeniedError);
  assert.equal(await admin.removeResource("doc:new", { requestId: "once" }), await admin.removeResource("doc:new", { requestId: "once" }));
});

test("workers check and can be ended in mid-wait, and nothing keeps a process alive", async (t) => {
  const { url } = await startServer(t);
  const inWorker = `
    require("gacl").Replica.connect(${JSON.stringify(url)}).then((replica) => {
      replica.waitFor(2, Infinity);
      require("node:worker_threads").parentPort.postMessage(replica.allows("user:ana", "read", "doc:roadmap"));
    })`;
  const workers = [1, 2].map(() => new Worker(inWorker, { eval: true }));
  assert.deepEqual(await Promise.all(workers.map((worker) => once(worker, "message"))), [[true], [true]]);
  await workers[0].terminate();
  await Promise.all([once(workers[1], "exit"), new Admin(url).addResource("doc:wakes")]);

  // Here only a worker loads the package, so it is unloaded while its threads run.
  const script = `
    const worker = new (require("node:worker_threads").Worker)(${JSON.stringify(inWorker.replace("(2,", "(3,"))}, { eval: true });
    worker.once("message", () => worker.terminate().then(async () => {
      const { Admin, Replica } = require("gacl");
      await (await Replica.connect()).waitFor(await new Admin().addResource("doc:more"));
    }));`;
  const child = spawn(process.execPath, ["-e", script], { env: { ...process.env, GACL_SERVER: url }, stdio: "inherit" });
  assert.deepEqual(await once(child, "exit"), [0, null]);
});
