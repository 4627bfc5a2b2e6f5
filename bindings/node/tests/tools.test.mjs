// The package under Jest and in a bundle.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";

import { buildSync } from "esbuild";

const run = (...words) => spawnSync(process.execPath, words, { encoding: "utf8" });

test("under Jest, errors keep their classes", () => {
  const { status, stderr } = run("node_modules/jest/bin/jest.js", "--testRegex", "jest\\.cjs$", "--rootDir", ".");
  assert.equal(status, 0, stderr);
  assert.match(stderr, /Tests: +1 passed/);
});

test("a bundle finds the library in the installed package or beside itself, or says what to do", (t) => {
  const apart = mkdtempSync(`${tmpdir()}/gacl-`);
  t.after(() => rmSync(apart, { recursive: true }));
  const contents = `import { Replica } from "gacl"; Replica.fromPolicy("rules: [{allow: x, subjects: '*'}]").then((it) => console.log(it.allows("a", "x")));`;
  for (const folder of ["bundled", apart]) {
    buildSync({ stdin: { contents, resolveDir: "." }, bundle: true, minify: true, platform: "node", outfile: `${folder}/main.cjs` });
  }
  assert.equal(run("bundled/main.cjs").stdout, "true\n");
  assert.match(run(`${apart}/main.cjs`).stderr, /gacl cannot find .*gacl.node; mark the package gacl as external/);
  copyFileSync("node_modules/gacl/dist/gacl.node", `${apart}/gacl.node`);
  assert.equal(run(`${apart}/main.cjs`).stdout, "true\n");
});
