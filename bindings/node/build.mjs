// Builds the native part into dist/. An argument names another of Cargo's profiles, such as dev.

import { spawnSync } from "node:child_process";
import { copyFileSync, rmSync } from "node:fs";

const command = ["build", "--locked", "--profile", process.argv[2] ?? "release", "--message-format=json-render-diagnostics"];
const { stdout: log, status, error } = spawnSync("cargo", command, { encoding: "utf8", maxBuffer: 1 << 28, stdio: ["ignore", "pipe", "inherit"] });
if (error !== undefined) throw new Error("Building this package needs Rust's cargo", { cause: error });
if (status !== 0) process.exit(1);
/** @type {{ target?: { name: string, kind: string[] }, filenames?: string[] }[]} */
const messages = log.trim().split("\n").map((line) => JSON.parse(line));
const library = messages.find(({ target }) => target?.name === "gacl_node")?.filenames?.[0];
if (library === undefined) throw new Error("Cargo named no library");
// A process that has the old one loaded keeps it.
rmSync("dist/gacl.node", { force: true });
copyFileSync(library, "dist/gacl.node");
