// The contenders of the benchmark's part `node`. It needs bindings/node and examples/typescript built, and `npm ci` here.

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

import { Replica } from "../../bindings/node/dist/module.mjs";

/** @typedef {(subject: string, action: string, resource: string) => unknown} Decide */

const [path, url] = process.argv.slice(2);
/** @type {{ checks: string[][], parents: Record<string, string[]>, rules: string[][], casbin: string }} */
const workload = JSON.parse(readFileSync(path, "utf8"));
const [here, example] = [import.meta.url, new URL("../../examples/typescript/", import.meta.url)].map((it) => createRequire(it));
const replica = await Replica.connect(url);

/** @type {Record<string, () => Promise<Decide>>} */
const makers = {
  empty: async () => {
    const { version } = here("../../bindings/node/dist/gacl.node");
    return () => version();
  },
  allows: async () => (subject, action, resource) => replica.allows(subject, action, resource),
  check: async () => (subject, action, resource) => replica.check(subject, action, resource).allowed,
  async grpc() {
    const { CheckService } = await import(example.resolve("./dist/gen/gacl/v1/check_pb.js"));
    const client = example("@connectrpc/connect").createClient(CheckService, example("@connectrpc/connect-node").createGrpcTransport({ baseUrl: url }));
    return async (subject, action, resource) => (await client.check({ subject, action, resource })).decision.allowed;
  },
  async cedar() {
    const cedar = here("@cedar-policy/cedar-wasm/nodejs");
    const policies = workload.rules.map(
      ([team, action, folder, effect]) => `${effect === "allow" ? "permit" : "forbid"}(principal in E::"${team}", action == Action::"${action}", resource in E::"${folder}");`,
    );
    cedar.preparsePolicySet("all", { staticPolicies: policies.join("\n") });
    const uid = (/** @type {string} */ id) => ({ type: "E", id });
    // It keeps no entities, so each request has those above its two names.
    return (subject, action, resource) => {
      const names = new Set([subject, resource]);
      for (const name of names) workload.parents[name].forEach((parent) => names.add(parent));
      const entities = [...names].map((name) => ({ uid: uid(name), attrs: {}, parents: workload.parents[name].map(uid) }));
      const request = { principal: uid(subject), action: { type: "Action", id: action }, resource: uid(resource), context: {} };
      return cedar.statefulIsAuthorized({ ...request, preparsedPolicySetId: "all", entities }).response.decision === "allow";
    };
  },
  async casbin() {
    const casbin = here("casbin");
    const enforcer = await casbin.newEnforcer(casbin.newModelFromString(workload.casbin));
    const { model } = enforcer.getModel();
    model.get("p").get("p").policy = workload.rules.map(([team, action, folder, effect]) => [team, folder, action, effect]);
    for (const [name, parents] of Object.entries(workload.parents)) {
      model.get("g").get(/^(user|team)/.test(name) ? "g" : "g2").policy.push(...parents.map((parent) => [name, parent]));
    }
    await enforcer.buildRoleLinks();
    return (subject, action, resource) => enforcer.enforceSync(subject, resource, action);
  },
};

/** @type {Record<string, Decide>} */
const contenders = {};
for await (const line of createInterface({ input: process.stdin })) {
  const [name, count] = line.split(" ");
  const decide = (contenders[name] ??= await makers[name]());
  const [checks, since] = [workload.checks.slice(0, Number(count)), performance.now()];
  let allowed = 0;
  for (const check of checks) {
    const answer = decide(check[0], check[1], check[2]);
    if (answer instanceof Promise ? await answer : answer) allowed += 1;
  }
  console.log(JSON.stringify([(performance.now() - since) / 1000 / checks.length, allowed]));
}
process.exit();
