// Writes a policy, checks, pages a lookup and follows Watch, in the realm `typescript`.

import { createClient, type Interceptor } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";

import { AdminService } from "./gen/gacl/v1/admin_pb.js";
import { CheckService } from "./gen/gacl/v1/check_pb.js";
import { type Change, Effect, Kind } from "./gen/gacl/v1/policy_pb.js";
import { RealmService } from "./gen/gacl/v1/realm_pb.js";
import { WatchEvent, WatchService } from "./gen/gacl/v1/watch_pb.js";

const realm = "typescript";
const bearer: Interceptor = (next) => (request) => {
  request.header.set("authorization", `Bearer ${process.env.GACL_TOKEN ?? ""}`);
  return next(request);
};
const transport = createGrpcTransport({ baseUrl: process.env.GACL_SERVER ?? "http://127.0.0.1:7420", interceptors: [bearer] });
const admin = createClient(AdminService, transport);
const checks = createClient(CheckService, transport);

async function writePolicy(): Promise<bigint> {
  await createClient(RealmService, transport).createRealm({ realm, ifMissing: true });
  const joins = ["ana", "ben", "cy"].map((name) => ({ kind: Kind.SUBJECT, member: `user:${name}`, group: "Staff" }));
  const rule = { id: "staff", effect: Effect.ALLOW, actions: ["read"], subjects: ["Staff"], resources: ["doc:*"] };
  const { result } = await admin.write({
    realm,
    options: { createMissing: true },
    mutations: [
      ...joins.map((value) => ({ mutation: { case: "join" as const, value } })),
      { mutation: { case: "putRule", value: { rule } } },
    ],
  });
  return result?.revision ?? 0n;
}

async function mayRead(subject: string, atLeast: bigint): Promise<boolean> {
  const { decision } = await checks.check({ realm, subject, action: "read", resource: "doc:1", atLeast });
  return decision?.allowed === true;
}

async function readers(): Promise<string[]> {
  const names: string[] = [];
  let pageToken = "";
  do {
    const page = await checks.lookup({ realm, kind: Kind.SUBJECT, action: "read", resource: "doc:1", pageSize: 2, pageToken });
    names.push(...page.names);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return names;
}

/** The snapshot, and then each update, once all of its parts have come. */
async function* revisions(signal: AbortSignal): AsyncGenerator<{ revision: bigint; changes: Change[] }, never> {
  let changes: Change[] = [];
  for await (const part of createClient(WatchService, transport).watch({ realm }, { signal })) {
    if (part.featureLevel > 2) throw new Error("the policy uses features that this client would misread");
    changes = changes.concat(part.changes);
    if (part.isLast && part.event !== WatchEvent.HEARTBEAT) {
      yield { revision: part.position?.revision ?? 0n, changes };
      changes = [];
    }
  }
  throw new Error("the stream ended");
}

console.log("ana may read:", (await mayRead("user:ana", await writePolicy())) ? "yes" : "no");
console.log("readers:", (await readers()).join(" "));

const stop = new AbortController();
const watch = revisions(stop.signal);
console.log(`snapshot: ${(await watch.next()).value.changes.length} records`);
await admin.leave({ realm, kind: Kind.SUBJECT, member: "user:ana", group: "Staff" });
const { revision, changes } = (await watch.next()).value;
for (const { change } of changes) {
  if (change.case === "put" && change.value.record.case === "entity") console.log("changed:", change.value.record.value.name);
}
console.log("ana may read:", (await mayRead("user:ana", revision)) ? "yes" : "no");
stop.abort();
