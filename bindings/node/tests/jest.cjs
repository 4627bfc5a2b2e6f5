// Jest runs this in a context of its own, with another Error and Map than Node's.

/* global test, expect */
/* eslint-disable @typescript-eslint/no-require-imports */

const { guard, InvalidArgumentError, Replica, UnavailableError } = require("gacl");

test("errors, guards and collections", async () => {
  const replica = await Replica.fromPolicy(Buffer.from("rules: [{allow: x, subjects: '*', when: 'context.map.key == 1'}]"));
  expect(() => replica.allows("user:*", "x")).toThrow(InvalidArgumentError);
  await expect(Replica.connect("unix:/nonexistent", { connectTimeoutMs: 100 })).rejects.toThrow(UnavailableError);
  const middleware = guard(replica, () => ({ subject: "user: ana", action: "x" }));
  expect(await new Promise((sendStatus) => middleware({}, { sendStatus }, sendStatus))).toBe(403);
  expect(replica.allows("a", "x", null, { context: { map: structuredClone(new Map([["key", 1]])) } })).toBe(true);
});
