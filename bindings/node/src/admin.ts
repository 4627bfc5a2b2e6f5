import { awaited, called, native, type NativeWriter, requireName, snakeCased, toJson } from "./native.js";
import { type Options, optionsJson, type Servers } from "./options.js";
import type { Attributes, Names } from "./types.js";

/** How a write is made. One with a `requestId` is made at most once. */
export interface Manner {
  requestId?: string;
  message?: string;
  expectedRevision?: number;
  createMissing?: boolean;
}

/** The writes that an application makes. Each is durable once it resolves to its revision. */
export class Admin {
  #writer: NativeWriter;
  #actingAs?: string;

  /** It connects when it first writes. */
  constructor(server?: Servers, options?: Options);
  /** @internal */
  constructor(sibling: Admin);
  constructor(server?: Servers | Admin, options: Options = {}) {
    this.#writer = server instanceof Admin ? server.#writer : called(() => new native.Writer(optionsJson(server, options)));
    this.#actingAs = server instanceof Admin ? server.#actingAs : undefined;
  }

  /** The same connection, for writes with no more than this subject's rights. */
  actingAs(subject: string): Admin {
    requireName(subject, "the subject");
    const other = new Admin(this);
    other.#actingAs = subject;
    return other;
  }

  /** Options that are not the manner's are the change's. */
  async #write(change: string, names: object, options: object): Promise<number> {
    const { request_id, message, expected_revision, create_missing, ...own } = snakeCased(options);
    const manner = { request_id, message, expected_revision, create_missing, acting_as: this.#actingAs };
    return awaited(() => this.#writer.start(toJson([{ [change]: { ...own, ...names } }, manner])));
  }

  /** Declares a new resource in its parents. Its owner is granted its section's `owner_actions`. */
  addResource(name: string, options: Manner & { groups?: Names; owner?: string; attributes?: Attributes } = {}): Promise<number> {
    return this.#write("add_resource", { name }, options);
  }

  moveResource(name: string, groups: Names, manner: Manner = {}): Promise<number> {
    return this.#write("move_resource", { name, groups }, manner);
  }

  /** Its grants go with it. It must have no members, unless `recursive` removes those too. */
  removeResource(name: string, options: Manner & { recursive?: boolean } = {}): Promise<number> {
    return this.#write("remove_resource", { name }, options);
  }

  /** Declares a subject, such as an API key, that may do what its principal may, within these limits. */
  addAgent(name: string, principal: string, options: Manner & { actions?: Names; resources?: Names; expires?: Date } = {}): Promise<number> {
    return this.#write("add_agent", { name, principal }, options);
  }

  removeAgent(name: string, manner: Manner = {}): Promise<number> {
    return this.#write("remove_agent", { name }, manner);
  }

  join(subject: string, group: string, options: Manner & { expires?: Date } = {}): Promise<number> {
    return this.#write("join", { subject, group }, options);
  }

  leave(subject: string, group: string, manner: Manner = {}): Promise<number> {
    return this.#write("leave", { subject, group }, manner);
  }

  /** `actions` is an action, a role, or an expression such as `read, write` or `* - delete`. */
  grant(subject: string, actions: string, resource: string, options: Manner & { deny?: boolean; expires?: Date } = {}): Promise<number> {
    return this.#write("grant", { subject, actions, resource }, options);
  }

  /** Takes back all that was granted to a subject on a resource and below it. */
  revokeBelow(subject: string, resource: string, manner: Manner = {}): Promise<number> {
    return this.#write("revoke_below", { subject, resource }, manner);
  }

  /** With `exact`, a role that overlaps the one taken back stays whole. */
  revoke(subject: string, actions: string, resource: string, options: Manner & { deny?: boolean; exact?: boolean } = {}): Promise<number> {
    return this.#write("revoke", { subject, actions, resource }, options);
  }

  close(): void {
    this.#writer.close();
  }
}
