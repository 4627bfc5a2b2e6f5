import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { test } from "node:test";

import * as gacl from "gacl";
import { parse } from "yaml";

import { checkout, drive } from "./support.mjs";

const conformance = `${checkout}/../shared/conformance`;
const { Admin, Replica } = gacl;

test("import and require give the same classes", () => {
  assert.equal(createRequire(import.meta.url)("gacl").StaleError, gacl.StaleError);
});

test("the conformance data", { skip: !existsSync(conformance) && "needs ../shared/conformance" }, async () => {
  let count = 0;
  for (const folder of ["level-2", "manuals", "phpgacl", "zend", "nearest", "deny-overrides"]) {
    for (const path of readdirSync(`${conformance}/${folder}`).map((name) => `${conformance}/${folder}/${name}`)) {
      const replica = await Replica.fromFile(path);
      for (const it of (path.endsWith(".json") ? JSON.parse : parse)(readFileSync(path, "utf8")).tests) {
        const facts = { now: it.now, subjectGroups: it.subject_groups, resourceGroups: it.resource_groups };
        for (const [effect, action] of ["allow", "deny"].flatMap((effect) => [it[effect] ?? []].flat().map((action) => [effect, action]))) {
          const decision = replica.check(it.subject ?? null, action, it.resource, facts);
          const keys = ["rule", "value", "conflict"].filter((key) => key in it);
          assert.deepEqual([decision.allowed, ...keys.map((key) => decision[key])], [effect === "allow", ...keys.map((key) => it[key])], path);
          count += 1;
        }
      }
    }
  }
  assert.equal(count, 43_156);
});

test("checks, batches, lists, explanations and SQL", async () => {
  const replica = await Replica.fromFile(drive);
  assert.deepEqual([replica.allows("user:ana", "delete", "doc:roadmap"), replica.allows(null, "read")], [true, false]);
  const passed = { subjectGroups: new Set(["team:design"]), resourceGroups: ["folder:plans"] };
  const decision = { allowed: true, rule: "grant-2", value: null, conflict: false, revision: 0 };
  assert.deepEqual(replica.check("user:cy", "read", "doc:9", passed), decision);
  assert.deepEqual(await replica.checkMany([{ subject: "user:cy", action: "read", resource: "doc:9", ...passed }]), [decision]);
  assert.equal(replica.allows("link:k3v9", "read", "doc:roadmap", { now: new Date("2030-01-01") }), false);
  assert.deepEqual(await replica.filter("user:ben", "read", ["doc:9", "doc:roadmap"]), ["doc:roadmap"]);
  assert.deepEqual((await replica.who("delete", "doc:roadmap")).names, ["key:ana-cli", "user:ana"]);
  const { nextPageToken: pageToken } = await replica.can("user:ben", "doc:roadmap", { pageSize: 3 });
  assert.deepEqual((await replica.can("user:ben", "doc:roadmap", { pageToken })).names, ["read", "write"]);
  assert.equal((await replica.explain("user:ben", "read", "comment:1")).candidates[0].resourcePath.at(-1), "folder:plans");
  const { params } = await replica.sql("user:ben", "read", { dialect: "postgres", section: "note", id: "id:uuid", parent: ["folder", "folder"] });
  assert.deepEqual(params[0], ["plans", "plans/Next year"]);

  const conditional = await Replica.fromPolicy("rules: [{allow: x, subjects: '*', when: 'context.innerMap.someKey == 1'}]");
  assert.equal(conditional.allows("a", "x", null, { context: { innerMap: new Map([["someKey", 1]]) } }), true);
  assert.match(conditional.check("a", "x").conditionError, /no key/);
});

test("a name means the same at any length and in any script", async () => {
  // "š" is U+0161, whose low byte is "a".
  const names = ["a", "š", "é", ...[253, 254, 255].map((length) => "a".repeat(length))];
  for (const name of names) {
    const replica = await Replica.fromPolicy(JSON.stringify({ subjects: [name], resources: [name], rules: [{ allow: name, subjects: name, resources: name }] }));
    for (const other of names) {
      const checks = [[other, name, name], [name, other, name], [name, name, other], [other, other, other]];
      for (const check of checks) assert.deepEqual([replica.allows(...check), replica.check(...check).allowed], [other === name, other === name]);
    }
    assert.throws(() => replica.allows("", name, name), gacl.InvalidArgumentError);
  }
});

test("a wrong argument is a TypeError, and other errors have kinds", async () => {
  const it = await Replica.fromFile(drive);
  for (const call of [
    () => it.allows(undefined, "read"),
    () => it.allows("a", 7),
    () => it.allows("a", "read", {}),
    () => it.allows("a\ud800", "read"),
    () => it.check("a", "read", null, "context"),
    () => it.check("a", "read", null, { contxt: {} }),
    () => it.check("a", "read", null, { subjectGroups: "team:design" }),
    () => it.check("a", "read", null, { context: { n: NaN } }),
    () => it.check("a", "read", null, { context: Promise.resolve({}) }),
    () => it.checkMany([{ action: "read" }]),
    () => it.filter("a", "read", "doc:1"),
    () => it.what(undefined, "read"),
    () => it.waitFor("1"),
    () => Replica.fromPolicy(7),
    () => Replica.connect(undefined, { maxStaleness: 5 }),
    () => new Admin().actingAs(undefined),
    () => new Admin().grant("a", "read", "doc:1", { actingAs: "b" }),
    () => new Admin().grant("a", "read", "doc:1", { expires: new Date("never") }),
  ]) {
    await assert.rejects(async () => call(), TypeError, String(call));
  }
  assert.throws(() => it.allows("user:*", "read"), gacl.InvalidArgumentError);
  await assert.rejects(Replica.fromPolicy("rulez: []"), gacl.RejectedError);
  await assert.rejects(Replica.connect("unix:/nonexistent", { connectTimeoutMs: 100 }), gacl.UnavailableError);
  it.close();
  assert.throws(() => it.allows("user:ana", "read"), gacl.ClosedError);
});

test("a guard lets nothing through when its check throws", async () => {
  const middleware = gacl.guard(await Replica.fromFile(drive), () => Promise.reject(undefined));
  assert.ok((await new Promise((next) => middleware({}, {}, next))) instanceof Error);
});

test("getters and inherited fields reach a condition", async () => {
  const replica = await Replica.fromPolicy(`rules: [{allow: read, subjects: "*", resources: "*"},
    {deny: read, subjects: "*", resources: "*", when: "has(resource.attributes.locked) && resource.attributes.locked"}]`);
  class Doc {
    #locked = true;
    get locked() {
      return this.#locked;
    }
    save() {}
  }
  class Asking {
    subject = "ana";
    action = "read";
    resource = "doc";
    get resourceAttributes() {
      return { locked: true };
    }
  }
  const hidden = Object.defineProperty({}, "locked", { get: () => true });
  for (const resourceAttributes of [new Doc(), new (class extends Doc {})(), Object.create({ locked: true }), hidden]) {
    assert.equal(replica.allows("ana", "read", "doc", { resourceAttributes }), false);
  }
  assert.equal(replica.allows("ana", "read", "doc", { resourceAttributes: {} }), true);
  assert.equal((await replica.checkMany([new Asking()]))[0].allowed, false);
  assert.equal(await new Promise((sendStatus) => gacl.guard(replica, () => new Asking())({}, { sendStatus, locals: {} }, sendStatus)), 403);
  const cycle = new Doc();
  cycle.self = cycle;
  assert.throws(() => replica.allows("ana", "read", "doc", { resourceAttributes: cycle }), TypeError);
});
