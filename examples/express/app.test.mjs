// Needs a new server with ../drive.yaml, named by GACL_SERVER.

import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";

import { Admin, Replica } from "gacl";

import { createApp } from "./dist/app.js";

test("reading, listing and sharing", async (t) => {
  const replica = await Replica.connect();
  const server = createApp(replica, new Admin()).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  const send = (user, path, method = "GET") =>
    fetch(`http://127.0.0.1:${server.address().port}/documents${path}`, { method, headers: { "X-User": user } });
  const status = async (...request) => (await send(...request)).status;

  assert.deepEqual(await (await send("ben", "/roadmap")).json(), { id: "roadmap", rule: "grant-2" });
  assert.deepEqual([await status("cy", "/roadmap"), await status("ana", "/*")], [403, 403]);
  assert.equal(await status("ben", "/roadmap/viewers/cy", "PUT"), 403);
  assert.equal(await status("ana", "/roadmap/viewers/cy", "PUT"), 204);
  assert.deepEqual(await (await send("cy", "")).json(), ["doc:roadmap"]);
  replica.close();
  assert.deepEqual([await status("cy", "/roadmap"), await status("cy", "")], [503, 503]);
});
