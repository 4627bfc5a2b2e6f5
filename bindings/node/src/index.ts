// Authorization checks in your own process, from a synced replica of a gacl server.

import { native } from "./native.js";

export { Admin, type Manner } from "./admin.js";
export * from "./errors.js";
export { guard, type GuardedResponse } from "./guard.js";
export type { Options, ReplicaOptions, Servers } from "./options.js";
export { Replica } from "./replica.js";
export type * from "./types.js";

export const version: string = native.version();
